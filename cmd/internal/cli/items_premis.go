package cli

import (
	"fmt"
	"iter"
	"time"

	"github.com/spf13/cobra"

	"github.com/troupe-run/troupe/cmd/internal/premis"
	"github.com/troupe-run/troupe/engine"
	"github.com/troupe-run/troupe/internal/kit/document"
)

func exportItemsCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "export [ITEM...]",
		Short:   "Print items and their histories as PREMIS XML",
		Example: "  troupe items export --success approved > approved.xml",
		Args:    arguments(0, 10_000),
	}
	trigger := triggerFlags(command)
	return withItems(command, func(c *cobra.Command, ic itemClient, args []string) error {
		trigger.Items = args
		progress, done := showProgress(c), 0
		defer progress.end()
		return premis.Write(c.OutOrStdout(), func(yield func(premis.Item, error) bool) {
			for it, err := range ic.all(trigger) {
				if !yield(it.Item, err) {
					return
				}
				done++
				progress.set("exporting items", done, len(args))
			}
		})
	})
}

func importItemsCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "import FILE...",
		Short: "Add the items and events of PREMIS XML that are missing",
		Long: "Add the items and events of PREMIS XML that are missing. A FILE of - is standard input.\n\n" +
			"All files are read before anything is added, and an import may be repeated.",
		Args: arguments(1, many),
	}
	outcomes := command.Flags().StringToString("outcome", nil, "what an outcome means, as `WORD=success` or WORD=failure; the WORD for a missing one is none")
	zone := command.Flags().String("zone", "", "the `ZONE` of times that state none, such as UTC or Europe/Copenhagen")
	dryRun := command.Flags().Bool("dry-run", false, "print the items as JSON Lines, and add nothing")
	return withItems(command, func(c *cobra.Command, ic itemClient, args []string) error {
		options, err := premisOptions(*outcomes, *zone)
		if err != nil {
			return err
		}
		var items []premis.Item
		for _, path := range args {
			more, err := readPremis(c, path, options)
			if err != nil {
				return fmt.Errorf("%w; nothing was imported", err)
			}
			items = append(items, more...)
		}
		if !*dryRun {
			return ic.importItems(items)
		}
		for _, it := range items {
			if err := sayJSON(c, heldItem{Item: it}); err != nil {
				return err
			}
		}
		return nil
	})
}

func premisOptions(outcomes map[string]string, zone string) (o premis.Options, err error) {
	for word, meaning := range outcomes {
		if outcome := engine.ItemOutcome(meaning); outcome != engine.OutcomeSuccess && outcome != engine.OutcomeFailure {
			return o, fmt.Errorf("--outcome %s must be success or failure", word)
		}
	}
	if o.Outcomes = outcomes; zone != "" {
		o.Zone, err = time.LoadLocation(zone)
	}
	return o, err
}

func readPremis(c *cobra.Command, path string, options premis.Options) ([]premis.Item, error) {
	in, err := openInput(c, path)
	if err != nil {
		return nil, err
	}
	defer in.Close()
	items, err := premis.Read(in, options)
	if err != nil {
		return nil, document.InFile(in.name, err)
	}
	return items, nil
}

func (ic itemClient) importItems(items []premis.Item) error {
	var total struct{ Items, Events int }
	tally := func() string { return count(total.Items, "item") + " and " + count(total.Events, "event") }
	progress, done := showProgress(ic.command), 0
	defer progress.end()
	for parcel := range parcels(items) {
		progress.set("importing items", done, len(items))
		done += len(parcel)
		var added struct{ Items, Events int }
		if err := ic.call("item_import", map[string][]premis.Item{"items": parcel}, &added); err != nil {
			return fmt.Errorf("%w; before it, %s were added", err, tally())
		}
		total.Items, total.Events = total.Items+added.Items, total.Events+added.Events
	}
	return say(ic.command, "read %s; added %s", count(len(items), "item"), tally())
}

// parcels cuts items into requests of a modest size. Only a history that is
// larger than that by itself is split, since a robot may find the first part.
func parcels(items []premis.Item) iter.Seq[[]premis.Item] {
	const most, perEntry = 1 << 20, 200
	return func(yield func([]premis.Item) bool) {
		var parcel []premis.Item
		total := 0
		for _, it := range items {
			for rest, first := it.Events, true; first || len(rest) > 0; first = false {
				n, size := 0, perEntry+len(it.ID)+len(it.Data)
				for history := 0; n < len(rest) && history < most; n++ {
					entry := perEntry + len(rest[n].Event) + len(rest[n].Agent) + len(rest[n].Details)
					history, size = history+entry, size+entry
				}
				if total > 0 && total+size > most {
					if !yield(parcel) {
						return
					}
					parcel, total = nil, 0
				}
				it.Events, rest = rest[:n], rest[n:]
				parcel, total = append(parcel, it), total+size
			}
		}
		yield(parcel)
	}
}
