package cli

import (
	"cmp"
	"context"
	"crypto/rand"
	"os"

	"github.com/go-json-experiment/json"
	"github.com/spf13/cobra"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/cmd/internal/remote"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
	"github.com/troupe-run/troupe/internal/node/config"
)

const systemTokenVariable = "TROUPE_SYSTEM_TOKEN"

const (
	behaviourService = "service/behaviours"
	clusterService   = "service/cluster"
	environService   = "service/environ"
	itemService      = "service/items"
)

// targeting gives a command the flags that say which node it is for, and has it
// run with that node.
func targeting(command *cobra.Command, run func(*cobra.Command, remote.Target, []string) error) *cobra.Command {
	flags := command.Flags()
	flags.String("url", "", "the node's `URL`: http, https, or for MQTT tcp, tls, ws, wss (default: the local node)")
	flags.String("token", "", "the caller's `TOKEN` (default: "+systemTokenVariable+", or else the local node's)")
	flags.String("id", remote.SystemID, "the `ID` of the token, which MQTT needs")
	flags.String("data", config.Default().Data, "the data `DIR` of the local node")
	flags.String("ca", "", "a PEM `FILE` of the certificates to trust")
	command.RunE = func(c *cobra.Command, args []string) error {
		target, err := findTarget(c)
		if err != nil {
			return err
		}
		return run(c, target, args)
	}
	return command
}

func findTarget(c *cobra.Command) (remote.Target, error) {
	flag := func(name string) string {
		text, _ := c.Flags().GetString(name) // a command without it has no setting
		return text
	}
	return remote.Find(remote.Settings{
		URL: flag("url"), ID: flag("id"), Token: cmp.Or(flag("token"), os.Getenv(systemTokenVariable)), Data: flag("data"), CA: flag("ca"),
	})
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

// askOnce is for a command whose user wants to hear that the cluster is unwell.
func askOnce(ctx context.Context, conn remote.Conn, address, name string, params any) (cluster.Response, error) {
	data, err := json.Marshal(params, jsonopt.Classic)
	if err != nil {
		return cluster.Response{}, err
	}
	return conn.Request(ctx, remote.Request{ID: rand.Text(), Address: address, Name: name, Params: data})
}

// insistent returns a caller that waits for the cluster, and says why.
func insistent(c *cobra.Command, conn remote.Conn) *remote.Caller {
	return &remote.Caller{Transport: conn, Waiting: func(err error) { warn(c, "trying again: %v", err) }}
}
