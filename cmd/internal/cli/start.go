package cli

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/spf13/cobra"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/cmd/internal/remote"
	"github.com/troupe-run/troupe/internal/kit/document"
)

// startParams are those of aktor_start.
type startParams struct {
	ID             string            `json:"id"`
	Script         string            `json:"script,omitempty"`
	Code           *string           `json:"code,omitempty"`
	Interpreter    string            `json:"interpreter,omitempty"`
	Args           []string          `json:"args,omitempty"`
	Env            map[string]string `json:"env,omitempty"`
	Config         jsontext.Value    `json:"config,omitempty"`
	Node           string            `json:"node,omitempty"`
	Memory         string            `json:"memory,omitempty"`
	MaxRestarts    *uint             `json:"maxRestarts,omitempty"`
	Dir            string            `json:"cwd,omitempty"`
	Timeout        string            `json:"timeout,omitempty"`
	HandlerTimeout string            `json:"handlerTimeout,omitempty"`
	Heartbeat      string            `json:"heartbeat,omitempty"`
	Replace        bool              `json:"replace,omitempty"`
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
	flags.StringVar(&p.Dir, "cwd", "", "the `DIR` in which an executable runs (default: its own)")
	flags.StringVar(&p.Timeout, "timeout", "", "the `TIME` that it has to come online, such as 30s")
	flags.StringVar(&p.HandlerTimeout, "handler-timeout", "", "the `TIME` that one handler may take")
	flags.StringVar(&p.Heartbeat, "heartbeat", "", "the `TIME` within which an executable must send its status again")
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
		bare := p.ID+p.Interpreter+p.Node+p.Memory+p.Dir+p.Timeout+p.HandlerTimeout+p.Heartbeat+*config == "" && len(p.Args)+len(p.Env) == 0 && p.MaxRestarts == nil
		known := cluster.CheckAddress("", args[0]) == nil && caller.Call(c.Context(), environService, "aktor_get", startParams{ID: args[0]}, nil) == nil
		switch {
		case known && bare && p.Replace:
			return restart(c, caller, args[0])
		case known && bare:
			p.ID = args[0]
		case known && statErr != nil:
			return fmt.Errorf("%s runs again as it was stored; to change it, give its script and --as %s", args[0], args[0])
		default:
			if err := p.name(args[0], statErr == nil); err != nil {
				return err
			}
		}
		return p.start(c, caller)
	})
}

func (p *startParams) start(c *cobra.Command, caller *remote.Caller) error {
	var started struct{ Aktor hosted }
	if err := caller.Call(c.Context(), environService, "aktor_start", p, &started); err != nil {
		return inFlags(err)
	}
	return say(c, "%s is online on %s", p.ID, started.Aktor.Node)
}

var flagsForParams = strings.NewReplacer(`"replace": true`, "--replace", `"force": true`, "--force")

// inFlags has a refusal name the flag, where the node names its param.
func inFlags(err error) error {
	if cluster.StatusOf(err) != cluster.StatusAlreadyRunning {
		return err
	}
	return errors.New(flagsForParams.Replace(err.Error()))
}

func restartCommand() *cobra.Command {
	return connected(&cobra.Command{
		Use:   "restart ID...",
		Short: "Replace aktors by a new run, and read their JavaScript again if its file is here",
		Args:  arguments(1, many),
	}, func(c *cobra.Command, conn remote.Conn, ids []string) error {
		return eachAktor(c, ids, func(id string) error { return restart(c, insistent(c, conn), id) })
	})
}

func restart(c *cobra.Command, caller *remote.Caller, id string) error {
	var held struct {
		Aktors [1]struct{ Kind, Script string }
	}
	if err := caller.Call(c.Context(), environService, "aktor_get", startParams{ID: id}, &held); err != nil {
		return err
	}
	p, stored := startParams{ID: id, Replace: true}, held.Aktors[0]
	if info, err := os.Stat(stored.Script); err == nil && info.Mode().IsRegular() && stored.Kind == "javascript" && filepath.IsAbs(stored.Script) {
		if err := p.readCode(stored.Script); err != nil {
			return err
		}
	}
	return p.start(c, caller)
}

// name fills in what follows from the script. One that is not on this machine is
// left to the node.
func (p *startParams) name(script string, here bool) (err error) {
	if p.Script = script; p.ID == "" {
		base := filepath.Base(strings.TrimPrefix(script, "go:"))
		p.ID = strings.TrimSuffix(base, filepath.Ext(base))
	}
	if p.Dir != "" {
		p.Dir, err = filepath.Abs(p.Dir)
	}
	if err == nil && p.Interpreter != filepath.Base(p.Interpreter) && p.Interpreter != "" {
		p.Interpreter, err = filepath.Abs(p.Interpreter)
	}
	if err != nil || !here {
		return err
	}
	if p.Script, err = filepath.Abs(script); err != nil || p.Interpreter != "" || !strings.EqualFold(filepath.Ext(script), ".js") {
		return err
	}
	return p.readCode(script)
}

func (p *startParams) readCode(script string) error {
	source, err := os.ReadFile(script)
	if err == nil {
		source, err = document.Text(source)
	}
	if p.Code = new(string(source)); err != nil {
		return document.InFile(script, err)
	}
	return nil
}
