package kv

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"syscall"
)

// Damage is the error of a file that does not hold what was written to it.
type Damage struct {
	File    string
	Problem string // completes a sentence that begins with the file
	cause   error  // of a failure to read the file; else nil
}

// Damaged returns the Damage of a file.
func Damaged(file, format string, args ...any) *Damage {
	return &Damage{File: file, Problem: fmt.Sprintf(format, args...)}
}

func (d *Damage) Error() string { return d.File + " " + d.Problem }

// Unreadable returns the Damage of a file that must be there, and cannot be read.
func Unreadable(file string, err error) *Damage {
	if errors.Is(err, fs.ErrNotExist) {
		return Damaged(file, "is missing")
	}
	return &Damage{File: file, Problem: "cannot be read: " + err.Error(), cause: err}
}

// Certain reports whether the fault is the file's, and not a lack of rights or of descriptors.
func (d *Damage) Certain() bool {
	return d.cause == nil || errors.Is(d.cause, io.EOF) || errors.Is(d.cause, syscall.EIO)
}
