package cli

import (
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/spf13/cobra"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/cmd/internal/remote"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

func watchCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "watch [TOPIC]",
		Short:   "Print the messages of an MQTT filter, or all, as they come",
		Example: "  troupe watch 'alerts/#'",
		Args:    arguments(0, 1),
	}
	asJSON := command.Flags().Bool("json", false, "print each message as a JSON object")
	return connected(command, func(c *cobra.Command, conn remote.Conn, args []string) error {
		filter := optional(args, 0, "#")
		if err := (cluster.Grant{filter}).Check("watch"); err != nil {
			return err
		}
		if err := conn.Watch(c.Context(), filter, watcher{c, filter, *asJSON}); c.Context().Err() == nil {
			return err
		}
		return nil // Ctrl-C is how it is meant to end
	})
}

type watcher struct {
	command *cobra.Command
	filter  string
	asJSON  bool
}

func (w watcher) Began() { warn(w.command, "watching %s", w.filter) }

func (w watcher) Missed(why string) { warn(w.command, "%s", why) }

func (w watcher) Message(topic string, payload []byte, retained bool) error {
	if !w.asJSON {
		return say(w.command, "%s %s", topic, compact(payload))
	}
	m := struct {
		Topic    string `json:"topic"`
		Payload  any    `json:"payload,omitzero"`
		Base64   []byte `json:"base64,omitzero"`
		Retained bool   `json:"retained,omitzero"`
	}{Topic: topic, Retained: retained}
	switch {
	case !utf8.Valid(payload):
		m.Base64 = payload
	case jsontext.Value(payload).IsValid(jsonopt.Lenient):
		m.Payload = jsontext.Value(payload)
	default:
		m.Payload = string(payload)
	}
	return sayJSON(w.command, m)
}
