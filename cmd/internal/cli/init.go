package cli

import (
	"cmp"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
)

//go:embed all:starter
var starter embed.FS

func initCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "init [DIR]",
		Short: "Write a starter project, with a rule and its test",
		Args:  arguments(0, 1),
		RunE: func(c *cobra.Command, args []string) error {
			dir := optional(args, 0, ".")
			written, err := writeStarter(dir)
			if err != nil {
				return err
			}
			next := "  troupe test .\n  troupe run . --watch\n"
			if filepath.Clean(dir) != "." {
				next = "  cd " + quote(dir) + "\n" + next
			}
			_, err = fmt.Fprintf(c.OutOrStdout(), "wrote %s\n\nTest it, and run it while you edit it:\n\n%s", printable(strings.Join(written, ", ")), next)
			return err
		},
	}
}

// writeStarter replaces no file. A folder may have its own .gitignore.
func writeStarter(dir string) (written []string, _ error) {
	files, _ := starter.ReadDir("starter") // it is compiled in
	for _, file := range files {
		path := filepath.Join(dir, file.Name())
		if _, err := os.Lstat(path); errors.Is(err, fs.ErrNotExist) {
			written = append(written, path)
		} else if file.Name() != ".gitignore" {
			return nil, cmp.Or(err, fmt.Errorf("%s is there already; give troupe init a new folder", path))
		}
	}
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return nil, err
	}
	for _, path := range written {
		text, _ := starter.ReadFile("starter/" + filepath.Base(path))
		if err := os.WriteFile(path, text, 0o666); err != nil {
			return nil, err
		}
	}
	return written, nil
}
