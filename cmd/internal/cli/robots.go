package cli

import (
	"slices"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/spf13/cobra"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/cmd/internal/remote"
	"github.com/troupe-run/troupe/engine"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

func robotsCommand() *cobra.Command {
	command := &cobra.Command{Use: "robots", Short: "Show how many items are waiting, working, done and failed at each robot", Args: cobra.NoArgs}
	asJSON := command.Flags().Bool("json", false, "print the response object")
	command.AddCommand(
		robotOrder("pause", "Have a robot start no more work", "is paused"),
		robotOrder("resume", "Have a paused robot go on", "goes on"),
		robotOrder("delete", "Stop a robot's work, and forget the robot", "is deleted"))
	return connected(command, func(c *cobra.Command, conn remote.Conn, _ []string) error {
		steps, response, err := readLine(c, insistent(c, conn))
		switch {
		case err != nil:
			return err
		case *asJSON:
			return say(c, "%s", compact(response))
		case len(steps) == 0:
			return say(c, "there are no robots")
		}
		rows := [][]string{{"ROBOT", "EVENT", "STATE", "WAITING", "WORKING", "DONE", "FAILED"}}
		for _, s := range steps {
			rows = append(rows, []string{s.Name, s.Event, s.state(), strconv.Itoa(s.Waiting), strconv.Itoa(s.Working), strconv.Itoa(s.Done), strconv.Itoa(s.Failed)})
		}
		return printRows(c.OutOrStdout(), rows)
	})
}

func robotOrder(operation, short, outcome string) *cobra.Command {
	command := &cobra.Command{Use: operation + " ROBOT", Short: short, Args: arguments(1, 1)}
	return connected(command, func(c *cobra.Command, conn remote.Conn, args []string) error {
		name := strings.TrimPrefix(args[0], "robot/")
		if err := cluster.CheckAddress("the robot", name); err != nil {
			return err
		}
		if err := insistent(c, conn).Call(c.Context(), "robot/"+name, operation, struct{}{}, nil); err != nil {
			return err
		}
		return say(c, "%s %s", name, outcome)
	})
}

// lineStep is a robot, and the items at it.
type lineStep struct {
	Name, Event                    string
	Trigger                        engine.ItemTrigger
	Paused, Stranded               bool
	Waiting, Working, Done, Failed int
}

func (s lineStep) state() string {
	switch {
	case s.Paused:
		return "paused"
	case s.Stranded:
		return "no node"
	case s.Working+s.Waiting > 0:
		return "busy"
	default:
		return "idle"
	}
}

// readLine returns the robots in the order in which items reach them.
func readLine(c *cobra.Command, caller *remote.Caller) (steps []lineStep, response jsontext.Value, err error) {
	var line struct{ Robots []lineStep }
	if err = caller.Call(c.Context(), itemService, "line", struct{}{}, &response); err == nil {
		err = json.Unmarshal(response, &line, jsonopt.Classic)
	}
	recorders := make(map[string][]lineStep)
	for _, s := range line.Robots {
		recorders[s.Event] = append(recorders[s.Event], s)
	}
	depths := make(map[string]int)
	var depth func(lineStep) int
	depth = func(s lineStep) int {
		if depths[s.Name] == 0 {
			depths[s.Name] = 1 // first, so that a cycle ends
			deepest := 0
			for _, event := range slices.Concat(s.Trigger.Success, s.Trigger.Failure) {
				for _, before := range recorders[event] {
					deepest = max(deepest, depth(before))
				}
			}
			depths[s.Name] += deepest
		}
		return depths[s.Name]
	}
	slices.SortStableFunc(line.Robots, func(a, b lineStep) int { return depth(a) - depth(b) })
	return line.Robots, response, err
}
