package cli

import (
	"cmp"
	"os"

	"github.com/spf13/cobra"

	"github.com/troupe-run/troupe/cmd/internal/remote"
	"github.com/troupe-run/troupe/internal/config"
)

const systemTokenVariable = "TROUPE_SYSTEM_TOKEN"

// targeting gives a command the flags that say which node it is for, and has it
// run with that node.
func targeting(command *cobra.Command, run func(*cobra.Command, remote.Target, []string) error) *cobra.Command {
	var s remote.Settings
	flags := command.Flags()
	flags.StringVar(&s.URL, "url", "", "the node's `URL`: http, https, or for MQTT tcp, tls, ws, wss (default: the local node)")
	flags.StringVar(&s.Token, "token", "", "the caller's `TOKEN` (default: "+systemTokenVariable+", or else the local node's)")
	flags.StringVar(&s.ID, "id", remote.SystemID, "the `ID` of the token, which MQTT needs")
	flags.StringVar(&s.Data, "data", config.Default().Data, "the data `DIR` of the local node")
	flags.StringVar(&s.CA, "ca", "", "a PEM `FILE` of the certificates to trust")
	command.RunE = func(c *cobra.Command, args []string) error {
		s.Token = cmp.Or(s.Token, os.Getenv(systemTokenVariable))
		target, err := remote.Find(s)
		if err != nil {
			return err
		}
		return run(c, target, args)
	}
	return command
}

// connected is targeting for a command that works over any connection.
func connected(command *cobra.Command, run func(*cobra.Command, remote.Conn, []string) error) *cobra.Command {
	return targeting(command, func(c *cobra.Command, target remote.Target, args []string) error {
		conn, err := remote.Dial(c.Context(), target)
		if err != nil {
			return err
		}
		defer conn.Close()
		return run(c, conn, args)
	})
}

func insistent(c *cobra.Command, conn remote.Conn) *remote.Caller {
	return &remote.Caller{Transport: conn, Waiting: func(err error) { warn(c, "trying again: %v", err) }}
}
