// Package cli has the commands of the troupe binary.
package cli

import (
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/troupe-run/troupe/internal/node"
)

// New returns the root command.
func New() *cobra.Command {
	root := &cobra.Command{
		Use:               "troupe",
		Short:             "An actor runtime for IoT automation",
		Long:              "Troupe is an actor runtime for IoT automation.\n\nEach flag can also be set in the environment: --tls-cert as TROUPE_TLS_CERT.",
		Version:           node.Version(),
		SilenceUsage:      true,
		SilenceErrors:     true,
		PersistentPreRunE: func(c *cobra.Command, _ []string) error { return flagsFromEnvironment(c.Flags()) },
	}
	root.AddCommand(runCommand())
	return root
}

// flagsFromEnvironment sets the flags that the command line has left alone.
func flagsFromEnvironment(flags *pflag.FlagSet) (err error) {
	flags.VisitAll(func(f *pflag.Flag) {
		name := "TROUPE_" + strings.ToUpper(strings.ReplaceAll(f.Name, "-", "_"))
		if text := os.Getenv(name); text != "" && !f.Changed && f.Name != "version" && err == nil {
			if err = flags.Set(f.Name, text); err != nil {
				err = fmt.Errorf("%s: %w", name, err)
			}
		}
	})
	return err
}
