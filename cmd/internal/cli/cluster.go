package cli

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/spf13/cobra"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/cmd/internal/remote"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

func clusterCommand() *cobra.Command {
	return group("cluster", "Show and change the nodes of a cluster", statusCommand(), drainCommand(), removeCommand(), recoverCommand())
}

func statusCommand() *cobra.Command {
	command := &cobra.Command{Use: "status", Short: "List the nodes", Args: arguments(0, 0)}
	asJSON := command.Flags().Bool("json", false, "print the response object")
	return connected(command, func(c *cobra.Command, conn remote.Conn, _ []string) error {
		response, err := askOnce(c.Context(), conn, clusterService, "status", struct{}{})
		if err != nil {
			return err
		}
		if *asJSON {
			return printResponse(c, response)
		}
		var status struct {
			Node  string
			Nodes []member
		}
		if err := json.Unmarshal(response.JSON, &status, jsonopt.Classic); err != nil || len(status.Nodes) == 0 {
			return cmp.Or(response.Err(), err)
		}
		for i, m := range status.Nodes {
			if response.Err() != nil && m.Name != status.Node {
				status.Nodes[i].State = "unknown"
			}
		}
		if err := printMembers(c.OutOrStdout(), status.Nodes); err != nil || response.Err() == nil {
			return err
		}
		return fmt.Errorf("this is only what %s last knew: %w", status.Node, response.Err())
	})
}

type member struct {
	cluster.Member
	Slow bool
}

func printMembers(w io.Writer, members []member) error {
	rows := [][]string{{"NAME", "STATE", "ROLE", "ADDRESS", "PARTITIONS", "LABELS"}}
	for _, m := range members {
		state, role := m.State, "non-voter"
		if m.Draining {
			state += ", draining"
		}
		if m.Slow {
			state += ", slow disk"
		}
		if m.Leader {
			role = "leader"
		} else if m.Voter {
			role = "voter"
		}
		var labels []string
		for _, key := range slices.Sorted(maps.Keys(m.Labels)) {
			labels = append(labels, key+"="+m.Labels[key])
		}
		rows = append(rows, []string{m.Name, state, role, m.Address, fmt.Sprint(m.Partitions), strings.Join(labels, ",")})
	}
	return printRows(w, rows)
}

// order runs an operation on a node, and says what has become of the node.
func order(c *cobra.Command, conn remote.Conn, name string, params map[string]any, outcome string) error {
	response, err := askOnce(c.Context(), conn, clusterService, name, params)
	if err := cmp.Or(err, response.Err()); err != nil {
		return err
	}
	return say(c, "%s %s", params["node"], outcome)
}

func drainCommand() *cobra.Command {
	command := &cobra.Command{Use: "drain NODE", Short: "Move every actor off a node, until it restarts", Args: arguments(1, 1)}
	undo := command.Flags().Bool("undo", false, "let the node take its share again")
	return connected(command, func(c *cobra.Command, conn remote.Conn, args []string) error {
		outcome := "is drained"
		if *undo {
			outcome = "takes its share again"
		}
		return order(c, conn, "drain", map[string]any{"node": args[0], "undo": *undo}, outcome)
	})
}

func removeCommand() *cobra.Command {
	return connected(&cobra.Command{
		Use:   "remove NODE",
		Short: "Drain a node, and take it out of the cluster for good",
		Args:  arguments(1, 1),
	}, func(c *cobra.Command, conn remote.Conn, args []string) error {
		return order(c, conn, "remove", map[string]any{"node": args[0]}, "is removed")
	})
}

func recoverCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "recover --data DIR",
		Short: "Make a stopped node a cluster of one, after a majority was lost for good",
		Long: "Make a stopped node a cluster of one, after a majority was lost for good.\n\n" +
			"Writes that had not reached this node are lost. Start it without --join, and have the others join with empty data folders.",
		Args: arguments(0, 0),
	}
	dir := requiredData(command, "the data `DIR` of the node that survived")
	command.RunE = func(c *cobra.Command, _ []string) error {
		if err := cluster.Recover(*dir); err != nil {
			return err
		}
		return say(c, "%s is now a cluster of one; start it without --join, and have other nodes join with empty data folders", *dir)
	}
	return command
}
