package cli

import (
	"iter"

	"github.com/spf13/cobra"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/cmd/internal/premis"
	"github.com/troupe-run/troupe/cmd/internal/remote"
	"github.com/troupe-run/troupe/engine"
	"github.com/troupe-run/troupe/internal/kit/page"
)

// itemClient asks the item service for a command.
type itemClient struct {
	command *cobra.Command
	caller  *remote.Caller
}

func withItems(command *cobra.Command, run func(*cobra.Command, itemClient, []string) error) *cobra.Command {
	return connected(command, func(c *cobra.Command, conn remote.Conn, args []string) error {
		return run(c, itemClient{c, insistent(c, conn)}, args)
	})
}

func (ic itemClient) call(operation string, params, result any) error {
	return ic.caller.Call(ic.command.Context(), itemService, operation, params, result)
}

// ids yields those that a trigger selects, in order.
func (ic itemClient) ids(t *engine.ItemTrigger) iter.Seq2[string, error] {
	return page.All(func(after string) ([]string, string, error) {
		var answer struct {
			IDs  []string
			Next string
		}
		err := ic.call("item_query", map[string]any{"trigger": t, "after": after}, &answer)
		return answer.IDs, answer.Next, err
	})
}

// heldItem is an item with its whole history, and where it stands with each robot.
type heldItem struct {
	premis.Item
	Steps map[string]string `json:"steps,omitzero"`
}

func (ic itemClient) get(id string) (it heldItem, _ error) {
	for until := 0; ; {
		var page struct {
			Item struct {
				premis.Item
				Earlier int
			}
			Steps map[string]string
		}
		if err := ic.call("item_get", map[string]any{"id": id, "until": until}, &page); err != nil {
			return it, err
		}
		if until == 0 {
			it = heldItem{page.Item.Item, page.Steps}
		} else {
			it.Events = append(page.Item.Events, it.Events...)
		}
		if until = page.Item.Earlier; until == 0 {
			return it, nil
		}
	}
}

// all yields the items that a trigger selects, but for those that are deleted
// meanwhile. One that it names must exist.
func (ic itemClient) all(t *engine.ItemTrigger) iter.Seq2[heldItem, error] {
	return func(yield func(heldItem, error) bool) {
		if err := ic.exist(t.Items); err != nil {
			yield(heldItem{}, err)
			return
		}
		for id, err := range ic.ids(t) {
			var it heldItem
			if err == nil {
				it, err = ic.get(id)
			}
			if cluster.StatusOf(err) != cluster.StatusNotFound && !yield(it, err) {
				return
			}
		}
	}
}

func (ic itemClient) exist(ids []string) error {
	for _, id := range ids {
		if err := ic.call("item_get", map[string]any{"id": id, "until": 1}, nil); err != nil {
			return err
		}
	}
	return nil
}
