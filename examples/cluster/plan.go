package main

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

const size = 3

// plan is where the nodes keep their data, and the first of each kind of port.
type plan struct {
	data                string
	http, mqtt, cluster int
	project             []string
}

func name(i int) string { return fmt.Sprint("node", i+1) }

func local(port int) string { return fmt.Sprint("127.0.0.1:", port) }

func (p plan) folder(i int) string { return filepath.Join(p.data, name(i)) }

// args is the command line of a node. On three machines it would be the same,
// but for the addresses.
func (p plan) args(i int) []string {
	args := []string{
		"run", "--name", name(i), "--data", p.folder(i),
		"--http", local(p.http + i), "--mqtt", local(p.mqtt + i), "--cluster", local(p.cluster + 2*i),
	}
	if i == 0 {
		return append(args, p.project...)
	}
	return append(args, "--join", local(p.cluster))
}

// secret returns what the nodes prove to each other, made at the first start.
func (p plan) secret() (string, error) {
	file := filepath.Join(p.data, "cluster.secret")
	secret, err := os.ReadFile(file)
	if errors.Is(err, fs.ErrNotExist) {
		secret = []byte(rand.Text())
		if err = os.MkdirAll(p.data, 0o700); err == nil {
			err = os.WriteFile(file, secret, 0o600)
		}
	}
	return string(secret), err
}
