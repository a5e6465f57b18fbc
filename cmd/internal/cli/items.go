package cli

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/spf13/cobra"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

// triggerFlags gives a command the flags that select items.
func triggerFlags(command *cobra.Command) *engine.ItemTrigger {
	t, flags := new(engine.ItemTrigger), command.Flags()
	flags.StringArrayVar(&t.Types, "type", nil, "only items of this `TYPE`; like those below, it may be repeated")
	flags.StringArrayVar(&t.Success, "success", nil, "only items on which this `EVENT` has succeeded")
	flags.StringArrayVar(&t.Failure, "failure", nil, "only items on which this `EVENT` has failed")
	flags.StringArrayVar(&t.Future, "future", nil, "only items without this `EVENT`")
	flags.StringArrayVar(&t.Old, "old", nil, "only items without this `EVENT`, or changed since")
	return t
}

func itemsCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "items",
		Short:   "Show which items are waiting, working, done and failed at each robot",
		Example: "  troupe items --type scan --failure ocr",
		Args:    cobra.NoArgs,
	}
	trigger := triggerFlags(command)
	limit := command.Flags().Uint("limit", 100, "show at most `N` items; 0 for all")
	asJSON := command.Flags().Bool("json", false, "print each item with its history, as JSON Lines")
	command.AddCommand(showItemCommand(), withdrawCommand(), exportItemsCommand(), importItemsCommand())
	return withItems(command, func(c *cobra.Command, ic itemClient, _ []string) error {
		var items []heldItem
		for it, err := range ic.all(trigger) {
			if err == nil && *limit > 0 && uint(len(items)) == *limit {
				defer warn(c, "there are more items; --limit 0 shows all")
				break
			}
			if err == nil && *asJSON {
				err = sayJSON(c, it)
			}
			if err != nil {
				return err
			}
			it.Data, it.Events = nil, nil
			items = append(items, it)
		}
		if *asJSON {
			return nil
		}
		return printItems(c, ic, items)
	})
}

// printItems has a column for each robot that one of the items has reached.
func printItems(c *cobra.Command, ic itemClient, items []heldItem) error {
	if len(items) == 0 {
		return say(c, "no items")
	}
	steps, _, err := readLine(c, ic.caller)
	if err != nil {
		return err
	}
	rows := [][]string{{"ITEM", "TYPES"}}
	for _, it := range items {
		rows = append(rows, []string{it.ID, strings.Join(it.Types, ",")})
	}
	for _, s := range steps {
		if slices.ContainsFunc(items, func(it heldItem) bool { return it.Steps[s.Name] != "" }) {
			rows[0] = append(rows[0], s.Name)
			for i, it := range items {
				rows[i+1] = append(rows[i+1], it.Steps[s.Name])
			}
		}
	}
	return printRows(c.OutOrStdout(), rows)
}

func showItemCommand() *cobra.Command {
	command := &cobra.Command{Use: "show ITEM", Short: "Show an item and its history", Args: arguments(1, 1)}
	asJSON := command.Flags().Bool("json", false, "print it as JSON")
	return withItems(command, func(c *cobra.Command, ic itemClient, args []string) error {
		it, err := ic.get(args[0])
		if err != nil {
			return err
		}
		if *asJSON {
			return sayJSON(c, it)
		}
		err = printRows(c.OutOrStdout(), [][]string{
			{"item", it.ID}, {"types", strings.Join(it.Types, ",")}, {"modified", it.LastModified.Format(time.RFC3339)}, {"data", string(it.Data)},
		})
		rows := [][]string{{"#", "TIME", "EVENT", "OUTCOME", "AGENT", "DETAILS"}}
		for i, e := range it.Events {
			outcome, details := string(e.Outcome), ""
			if e.Old {
				outcome += " (old)"
			}
			if json.Unmarshal(e.Details, &details, jsonopt.Classic) != nil {
				details = string(e.Details)
			}
			rows = append(rows, []string{strconv.Itoa(i + 1), e.Time.Format(time.RFC3339), e.Event, outcome, e.Agent, details})
		}
		return errors.Join(err, say(c, ""), printRows(c.OutOrStdout(), rows))
	})
}

func withdrawCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "withdraw EVENT [ITEM...]",
		Short: "Withdraw an event, so that its step is run again",
		Example: `  troupe items withdraw ocr scan-17
  troupe items withdraw ocr --failure ocr`,
		Args: arguments(1, 10_001),
	}
	trigger := triggerFlags(command)
	return withItems(command, func(c *cobra.Command, ic itemClient, args []string) error {
		event, withdrawn := args[0], 0
		if trigger.Items = args[1:]; len(slices.Concat(trigger.Items, trigger.Types, trigger.Success, trigger.Failure, trigger.Future, trigger.Old)) == 0 {
			return fmt.Errorf("name the items, or select them, as with --failure %s", quote(event))
		}
		if err := ic.exist(trigger.Items); err != nil {
			return err
		}
		progress := showProgress(c)
		defer progress.end()
		for id, err := range ic.ids(trigger) {
			if progress.set("withdrawing", withdrawn, len(trigger.Items)); err == nil {
				err = ic.call("event_withdraw", map[string]string{"id": id, "event": event}, nil)
			}
			if err == nil {
				withdrawn++
			} else if cluster.StatusOf(err) != cluster.StatusNotFound || len(trigger.Items) > 0 {
				return fmt.Errorf("%w; it was withdrawn from %s", err, count(withdrawn, "item"))
			}
		}
		return say(c, "%s is withdrawn from %s", event, count(withdrawn, "item"))
	})
}
