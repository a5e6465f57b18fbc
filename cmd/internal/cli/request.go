package cli

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/spf13/cobra"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/cmd/internal/remote"
	"github.com/troupe-run/troupe/internal/kit/document"
)

func requestCommand() *cobra.Command {
	return connected(&cobra.Command{
		Use:   "request ADDRESS NAME [JSON]",
		Short: "Run an operation, and print its response",
		Long:  "Run an operation, and print its response.\n\nThe params are a JSON object, @FILE, or - for standard input.",
		Example: `  troupe request location/home fact_add '{"id": "attic", "fact": {"limit": 30}}'
  troupe request location/home rule_add @rule.json`,
		Args: arguments(2, 3),
	}, func(c *cobra.Command, conn remote.Conn, args []string) error {
		if err := cluster.CheckAddress("the address", args[0]); err != nil {
			return err
		}
		params, err := readParams(c, optional(args, 2, "{}"))
		if err != nil {
			return err
		}
		response, err := conn.Request(c.Context(), remote.Request{ID: rand.Text(), Address: args[0], Name: args[1], Params: params})
		if err != nil {
			return err
		}
		return printResponse(c, response)
	})
}

// printResponse returns the failure that a response reports.
func printResponse(c *cobra.Command, response cluster.Response) error {
	if err := say(c, "%s", compact(response.JSON)); err != nil || response.Status == cluster.StatusSuccess {
		return err
	}
	return errors.New(cmp.Or(response.Error, string(response.Status)))
}

func readParams(c *cobra.Command, arg string) (params jsontext.Value, _ error) {
	name, source := "params", io.Reader(strings.NewReader(arg))
	if path, isFile := strings.CutPrefix(arg, "@"); isFile || arg == "-" {
		in, err := openInput(c, path)
		if err != nil {
			return nil, err
		}
		defer in.Close()
		name, source = in.name, in
	}
	for object, err := range document.Objects(document.NewTextReader(source)) {
		if err == nil && params != nil {
			err = document.Errorf(object.Line, "a request takes one JSON object, and this is a second")
		}
		if err != nil {
			return nil, document.InFile(name, err)
		}
		params = object.JSON
	}
	if params == nil {
		return nil, fmt.Errorf("%s: there is no JSON object", name)
	}
	return params, nil
}
