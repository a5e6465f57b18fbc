package cli

import (
	"context"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/cmd/internal/remote"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

// listing is an operation that lists the things of one kind.
type listing struct {
	address, operation string
	// list is the field of the response that has them, and key that of each one's
	// name, unless it is only a name.
	list, key string
	// prefix makes an address of a name.
	prefix string
}

// listings are by the word that stands for such a thing in a command's usage.
var listings = map[string]listing{
	"LOCATION":  {"service/locations", "list", "locations", "", "location/"},
	"ID":        {environService, "aktor_get", "aktors", "id", ""},
	"ROBOT":     {itemService, "line", "robots", "name", "robot/"},
	"ITEM":      {itemService, "item_query", "ids", "", ""},
	"NODE":      {clusterService, "status", "nodes", "name", ""},
	"BEHAVIOUR": {behaviourService, "list", "behaviours", "name", ""},
}

var services = []string{clusterService, environService, itemService, behaviourService, "service/bridges", "service/locations", "service/observe", "service/outbox"}

var flagChoices = map[string][]string{
	"anonymous": {"device", "aktor", "operator", "system"}, "decimal": {"point", "comma"},
	"log-level": {"debug", "info", "warn", "error"}, "log-format": {"text", "json"},
}

// addCompletion completes the arguments and flags of a command and those under
// it, by the words that stand for them in its usage.
func addCompletion(command *cobra.Command) {
	for _, sub := range command.Commands() {
		addCompletion(sub)
	}
	if command.ValidArgsFunction == nil {
		command.ValidArgsFunction = func(c *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
			names, directive := complete(c, placeholder(c.Use, len(args)), typed, args...)
			return slices.DeleteFunc(names, func(name string) bool { return slices.Contains(args, name) }), directive
		}
	}
	command.Flags().VisitAll(func(f *pflag.Flag) {
		word, _ := pflag.UnquoteUsage(f)
		if f.Name == "node" {
			word = "NODE"
		} else if word != "DIR" && word != "FILE" {
			word = ""
		}
		// It fails only for a flag that has a completion of its own.
		_ = command.RegisterFlagCompletionFunc(f.Name, func(c *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
			names, directive := complete(c, word, typed)
			return append(names, flagChoices[f.Name]...), directive
		})
	})
}

// placeholder returns the word of a usage line that stands for an argument.
func placeholder(use string, argument int) string {
	words := strings.Fields(use)[1:]
	if i := slices.IndexFunc(words, func(word string) bool { return strings.Contains(word, "--") }); i >= 0 {
		words = words[:i]
	}
	if argument >= len(words) {
		if argument = len(words) - 1; argument < 0 || !strings.Contains(words[argument], "...") {
			return ""
		}
	}
	return strings.Trim(words[argument], "[].")
}

// offerable keeps from a shell the names that it might read as more than a word.
var offerable = regexp.MustCompile(`^[\pL\pN_][\pL\pN_./:@+-]*$`)

func complete(c *cobra.Command, word, typed string, earlier ...string) (names []string, _ cobra.ShellCompDirective) {
	directive := cobra.ShellCompDirectiveNoFileComp
	switch {
	case strings.Contains(word, "FILE") || strings.Contains(word, "SCRIPT"):
		directive = cobra.ShellCompDirectiveDefault // which a shell falls back on
	case strings.Contains(word, "DIR"):
		return nil, cobra.ShellCompDirectiveFilterDirs
	}
	switch {
	case word == "ADDRESS":
		names = append(fromCluster(c, listings["LOCATION"].addresses, listings["ID"].addresses, listings["ROBOT"].addresses), services...)
	case word == "NAME" && len(earlier) == 1:
		names = fromCluster(c, operationsOf(earlier[0]))
	case listings[word] != listing{}:
		names = fromCluster(c, listings[word].names)
	}
	return slices.DeleteFunc(names, func(name string) bool { return !strings.HasPrefix(name, typed) || !offerable.MatchString(name) }), directive
}

type (
	// asker runs an operation without params. Its response is empty if none came.
	asker  func(address, operation string) cluster.Response
	source func(asker) []string
)

// fromCluster gives up soon and says nothing, since somebody is typing.
func fromCluster(c *cobra.Command, sources ...source) (names []string) {
	if flagsFromEnvironment(c.Flags()) != nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(c.Context(), 2*time.Second)
	defer cancel()
	target, err := findTarget(c)
	if err != nil {
		return nil
	}
	conn, err := remote.Dial(ctx, target)
	if err != nil {
		return nil
	}
	defer conn.Close()
	for _, find := range sources {
		names = append(names, find(func(address, operation string) cluster.Response {
			response, _ := askOnce(ctx, conn, address, operation, struct{}{})
			return response
		})...)
	}
	return names
}

func (l listing) names(ask asker) (names []string) {
	var fields map[string]any
	_ = json.Unmarshal(ask(l.address, l.operation).JSON, &fields, jsonopt.Classic) // it then lists nothing
	things, _ := fields[l.list].([]any)
	for _, thing := range things {
		if object, ok := thing.(map[string]any); ok {
			thing = object[l.key]
		}
		if name, ok := thing.(string); ok {
			names = append(names, name)
		}
	}
	return names
}

func (l listing) addresses(ask asker) (addresses []string) {
	for _, name := range l.names(ask) {
		addresses = append(addresses, l.prefix+name)
	}
	return addresses
}

// operationsOf reads them from the refusal of one that there is not. It asks no
// aktor, whose code might act on any request.
func operationsOf(address string) source {
	return func(ask asker) []string {
		if !slices.Contains(services, address) && !strings.HasPrefix(address, "location/") && !strings.HasPrefix(address, "robot/") {
			return nil
		}
		_, names, _ := strings.Cut(ask(address, "-").Error, "; it has: ")
		return slices.Sorted(strings.SplitSeq(names, ", "))
	}
}
