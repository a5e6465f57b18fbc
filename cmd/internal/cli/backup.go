package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/cmd/internal/remote"
)

func backupCommand() *cobra.Command {
	return targeting(&cobra.Command{
		Use:   "backup FILE",
		Short: "Save all that a running cluster holds, as of one moment",
		Args:  arguments(1, 1),
	}, func(c *cobra.Command, target remote.Target, args []string) error {
		conn, err := remote.NewHTTP(target)
		if err != nil {
			return err
		}
		defer conn.Close()
		backup, err := conn.Backup(c.Context())
		if err != nil {
			return err
		}
		defer backup.Close()
		progress := showProgress(c)
		defer progress.end()
		size, err := saveBackup(args[0], &metered{Reader: backup, progress: progress, what: "saving"})
		if err != nil {
			return fmt.Errorf("cannot save %s: %w", args[0], err)
		}
		return say(c, "saved %s to %s", humanize.IBytes(uint64(size)), args[0])
	})
}

// saveBackup replaces an earlier backup only by one that is whole and on disk.
func saveBackup(path string, backup io.Reader) (size int64, err error) {
	if info, err := os.Stat(path); path == "-" || err == nil && !info.Mode().IsRegular() {
		return 0, errors.New("a backup goes to a regular file")
	}
	file, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+".*") // mode 0600
	if err != nil {
		return 0, errors.Unwrap(err) // without the temporary name
	}
	defer os.Remove(file.Name())
	size, err = io.Copy(file, backup)
	if err == nil {
		err = cluster.CheckBackup(io.NewSectionReader(file, 0, size))
	}
	if err := cmp.Or(err, file.Sync(), file.Close()); err != nil {
		return 0, err
	}
	return size, os.Rename(file.Name(), path)
}

func restoreCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "restore FILE --data DIR",
		Short: "Make a new data folder from a backup",
		Args:  arguments(1, 1),
	}
	dir := requiredData(command, "the data `DIR` to make, which must be new or empty")
	command.RunE = func(c *cobra.Command, args []string) error {
		backup, err := os.Open(args[0])
		if err != nil {
			return err
		}
		defer backup.Close()
		info, err := backup.Stat()
		if err != nil {
			return err
		}
		progress := showProgress(c)
		defer progress.end()
		if err := cluster.Restore(*dir, rereading{&metered{Reader: backup, progress: progress, what: "reading", size: info.Size()}, backup}); err != nil {
			return err
		}
		return say(c, "restored as a cluster of one; start it with: troupe run --data %s", quote(*dir))
	}
	return command
}

// rereading is a backup, which is read once to check it and again to restore it.
type rereading struct {
	*metered
	file io.Seeker
}

func (r rereading) Seek(offset int64, whence int) (_ int64, err error) {
	r.read, err = r.file.Seek(offset, whence)
	return r.read, err
}

// requiredData is --data for a command that works on the folder of a stopped node, and so assumes none.
func requiredData(command *cobra.Command, usage string) *string {
	dir := command.Flags().String("data", "", usage)
	command.PreRunE = func(*cobra.Command, []string) error {
		if *dir == "" {
			return usageError(command)
		}
		return nil
	}
	return dir
}
