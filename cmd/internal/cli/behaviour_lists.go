package cli

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/spf13/cobra"

	"github.com/troupe-run/troupe/cmd/internal/remote"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

// behaviourListing has a command print the result of an operation: as JSON, or as
// the rows that follow a header.
func behaviourListing[R any](command *cobra.Command, operation, empty string, rows func(R) [][]string) *cobra.Command {
	asJSON := command.Flags().Bool("json", false, "print the response object")
	return connected(command, func(c *cobra.Command, conn remote.Conn, args []string) error {
		params := make(map[string]string)
		if len(args) > 0 {
			params["name"] = args[0]
		}
		var response jsontext.Value
		var result R
		if err := insistent(c, conn).Call(c.Context(), behaviourService, operation, params, &response); err != nil {
			return err
		} else if *asJSON {
			return say(c, "%s", compact(response))
		}
		if err := json.Unmarshal(response, &result, jsonopt.Classic); err != nil {
			return err
		}
		if table := rows(result); len(table) > 1 {
			return printRows(c.OutOrStdout(), table)
		}
		return say(c, "%s", empty)
	})
}

func behaviourListCommand() *cobra.Command {
	command := &cobra.Command{Use: "list", Short: "List the repository, and where each behaviour runs", Args: arguments(0, 0)}
	return behaviourListing(command, "list", "the repository is empty; troupe behaviour publish DIR fills it", func(list struct{ Behaviours []behaviourState }) [][]string {
		rows := [][]string{{"NAME", "VERSION", "CONSUMES", "NODE", "STATUS", "NOTE"}}
		for _, b := range list.Behaviours {
			status := cmp.Or(strings.TrimPrefix(b.Status, "status."), "not installed")
			rows = append(rows, []string{b.Name, b.Version, strings.Join(b.Consumes, ","), strings.Join(b.Nodes, ","), status, b.Error})
		}
		return rows
	})
}

type auctionList struct {
	Auctions []struct {
		Time                                  time.Time
		Behaviour, Version, EventType, Winner string
		Bids                                  []struct {
			Node, NoBid, Error string
			Bid                *int
		}
	}
}

func auctionsCommand() *cobra.Command {
	command := &cobra.Command{Use: "auctions [BEHAVIOUR]", Short: "List the last auctions, with each node's bid", Args: arguments(0, 1)}
	return behaviourListing(command, "auctions", "there has been no auction", func(list auctionList) [][]string {
		rows := [][]string{{"AGO", "BEHAVIOUR", "VERSION", "EVENT", "NODE", "BID", "OUTCOME"}}
		for _, a := range list.Auctions {
			for _, b := range a.Bids {
				offer, outcome := "none", cmp.Or(b.Error, b.NoBid)
				if b.Bid != nil {
					offer = fmt.Sprint(*b.Bid)
				}
				if b.Node == a.Winner {
					outcome = "won"
				}
				rows = append(rows, []string{age(time.Since(a.Time)), a.Behaviour, a.Version, a.EventType, b.Node, offer, outcome})
			}
		}
		return rows
	})
}

type bannedTypes struct {
	Blacklist []struct {
		EventType, Cause, Message string
		Since                     time.Time
		Dropped                   int64
	}
	Held []struct {
		EventType string
		Events    int
	}
	Overflow int
}

// rows has the types that are blacklisted, then those that are held, and last
// the events that were neither.
func (list bannedTypes) rows() [][]string {
	rows := [][]string{{"TYPE", "CAUSE", "FOR", "DROPPED", "MESSAGE"}}
	for _, b := range list.Blacklist {
		rows = append(rows, []string{b.EventType, b.Cause, age(time.Since(b.Since)), fmt.Sprint(b.Dropped), b.Message})
	}
	for _, h := range list.Held {
		rows = append(rows, []string{h.EventType, "held", "", "", count(h.Events, "event") + " waiting for a behaviour"})
	}
	if list.Overflow > 0 {
		rows = append(rows, []string{"", "overflow", "", fmt.Sprint(list.Overflow), "too many types without a behaviour came at once"})
	}
	return rows
}

func blacklistCommand() *cobra.Command {
	command := &cobra.Command{Use: "blacklist", Short: "List the types of event for which nothing more is tried, and those that are held", Args: arguments(0, 0)}
	forget := &cobra.Command{Use: "forget [TYPE]", Short: "Take a type off the blacklist", Args: arguments(0, 1)}
	all := forget.Flags().Bool("all", false, "every type")
	command.AddCommand(connected(forget, func(c *cobra.Command, conn remote.Conn, args []string) error {
		if *all == (len(args) > 0) {
			return fmt.Errorf("%w; give either a type or --all", usageError(c))
		}
		if err := insistent(c, conn).Call(c.Context(), behaviourService, "forget", map[string]any{"eventType": optional(args, 0, ""), "all": *all}, nil); err != nil {
			return err
		}
		return say(c, "%s is forgotten", optional(args, 0, "every type"))
	}))
	return behaviourListing(command, "blacklist", "the blacklist is empty", bannedTypes.rows)
}
