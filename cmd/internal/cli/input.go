package cli

import (
	"context"
	"io"
	"os"

	"github.com/spf13/cobra"
)

// input is a file that a command was given, or standard input for "-".
type input struct {
	io.ReadCloser
	name string
	// rewind is nil for what can be read only once, such as a pipe.
	rewind func() error
	// typed says that it is a terminal.
	typed bool
}

func openInput(c *cobra.Command, path string) (*input, error) {
	source := c.InOrStdin()
	in := &input{ReadCloser: io.NopCloser(source), name: "stdin"}
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		source, in = file, &input{ReadCloser: file, name: path}
	}
	if file, ok := source.(*os.File); ok && isRegular(file) {
		start, err := file.Seek(0, io.SeekCurrent)
		in.rewind = func() error {
			_, err := file.Seek(start, io.SeekStart)
			return err
		}
		return in, err
	}
	in.ReadCloser, in.typed = interruptible(c.Context(), in.ReadCloser), isTerminal(source)
	return in, nil
}

func isRegular(file *os.File) bool {
	info, err := file.Stat()
	return err == nil && info.Mode().IsRegular()
}

// interruptible lets Ctrl-C end a read from a pipe or a terminal.
func interruptible(ctx context.Context, source io.ReadCloser) io.ReadCloser {
	r, w := io.Pipe()
	go func() {
		defer source.Close()
		defer context.AfterFunc(ctx, func() { w.CloseWithError(context.Cause(ctx)) })()
		_, err := io.Copy(w, source)
		w.CloseWithError(err)
	}()
	return r
}
