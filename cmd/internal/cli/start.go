package cli

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/cmd/internal/remote"
	"github.com/troupe-run/troupe/internal/document"
)

// startParams are those of aktor_start.
type startParams struct {
	ID          string            `json:"id"`
	Script      string            `json:"script,omitempty"`
	Code        *string           `json:"code,omitempty"`
	Interpreter string            `json:"interpreter,omitempty"`
	Args        []string          `json:"args,omitempty"`
	Env         map[string]string `json:"env,omitempty"`
	Config      json.RawMessage   `json:"config,omitempty"`
	Node        string            `json:"node,omitempty"`
	Memory      string            `json:"memory,omitempty"`
	MaxRestarts *uint             `json:"maxRestarts,omitempty"`
	Replace     bool              `json:"replace,omitempty"`
}

func startCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "start SCRIPT|ID [-- ARG...]",
		Short: "Start an aktor",
		Long: "Start an aktor: a .js file, go:NAME for one that is compiled in, or an executable.\n\n" +
			"JavaScript is sent to the cluster. An executable must be on the node's machine. With an id, a stopped aktor runs again.",
		Example: `  troupe start counter.js
  troupe start counter.js --replace
  troupe start pump.py --as pumps/north --interpreter python3 --with '{"pin": 17}'`,
		Args: arguments(1, many),
	}
	var p startParams
	flags := command.Flags()
	flags.StringVar(&p.ID, "as", "", "the aktor's `ID` (default: the script's name)")
	flags.StringVar(&p.Interpreter, "interpreter", "", "the `PROGRAM` that runs the script, such as node or python3")
	flags.StringVar(&p.Node, "node", "", "the `NAME` of the node to pin it to")
	flags.StringVar(&p.Memory, "memory", "", "the `SIZE` past which an executable is restarted")
	flags.BoolVar(&p.Replace, "replace", false, "take the place of the version that is running")
	config := flags.String("with", "", "its config: a `JSON` object, @FILE, or - for standard input")
	env := flags.StringArray("env", nil, "a variable of an executable, as `K=V`; may be repeated")
	maxRestarts := flags.Uint("max-restarts", 0, "how many faults in a row are forgiven (default: the cluster's setting)")

	return connected(command, func(c *cobra.Command, conn remote.Conn, args []string) (err error) {
		if p.Args, p.Env = args[1:], make(map[string]string); flags.Changed("max-restarts") {
			p.MaxRestarts = maxRestarts
		}
		for _, setting := range *env {
			name, value, ok := strings.Cut(setting, "=")
			if p.Env[name] = value; !ok {
				return fmt.Errorf("--env %s must be NAME=VALUE", setting)
			}
		}
		if *config != "" {
			if p.Config, err = readParams(c, *config); err != nil {
				return err
			}
		}
		caller := insistent(c, conn)
		_, statErr := os.Stat(args[0])
		bare := p.ID+p.Interpreter+p.Node+p.Memory+*config == "" && len(p.Args)+len(p.Env) == 0 && p.MaxRestarts == nil
		known := cluster.CheckAddress("", args[0]) == nil && caller.Call(c.Context(), environService, "aktor_get", startParams{ID: args[0]}, nil) == nil
		switch {
		case known && bare:
			p.ID = args[0]
		case known && statErr != nil:
			return fmt.Errorf("%s runs again as it was stored; to change it, give its script and --as %s", args[0], args[0])
		default:
			if err := p.name(args[0], statErr == nil); err != nil {
				return err
			}
		}
		var started struct{ Aktor hosted }
		if err := caller.Call(c.Context(), environService, "aktor_start", p, &started); err != nil {
			return err
		}
		return say(c, "%s is online on %s", p.ID, started.Aktor.Node)
	})
}

// name fills in what follows from the script. One that is not on this machine is
// left to the node.
func (p *startParams) name(script string, here bool) (err error) {
	if p.Script = script; p.ID == "" {
		base := filepath.Base(strings.TrimPrefix(script, "go:"))
		p.ID = strings.TrimSuffix(base, filepath.Ext(base))
	}
	if !here {
		return nil
	}
	if p.Script, err = filepath.Abs(script); err != nil || p.Interpreter != "" || !strings.EqualFold(filepath.Ext(script), ".js") {
		return err
	}
	source, err := os.ReadFile(script)
	if err == nil {
		source, err = document.Text(source)
	}
	if p.Code = new(string(source)); err != nil {
		return document.InFile(script, err)
	}
	return nil
}
