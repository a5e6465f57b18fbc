package cli

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cmd/internal/remote"
	"github.com/troupe-run/troupe/internal/observe/console"
)

func consoleCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "console",
		Short: "Print a link that signs in to the web console",
		Long:  "Print a link that signs in to the web console, with the rights of the token that asks for it.\nIt works once, and for a few minutes.",
		Args:  arguments(0, 0),
	}
	return targeting(command, func(c *cobra.Command, target remote.Target, _ []string) error {
		link, err := askForLink(c.Context(), target)
		if err != nil {
			return err
		}
		return say(c, "%s", link.URL)
	})
}

func askForLink(ctx context.Context, target remote.Target) (link console.Link, _ error) {
	conn, err := remote.NewHTTP(target)
	if err != nil {
		return link, err
	}
	defer conn.Close()
	err = (&remote.Caller{Transport: conn}).Call(ctx, console.Address, console.LinkOperation, struct{}{}, &link)
	return link, err
}

// offerConsole prints the link that signs in to the console. A node that cannot
// reach itself for one runs on, since devices may reach it all the same.
func (r *running) offerConsole(ctx context.Context) error {
	var link console.Link
	target, err := remote.Find(remote.Settings{Data: r.settings.Data, Token: r.node.Contact.Token})
	if err == nil {
		link, err = askForLink(ctx, target)
	}
	if err != nil {
		r.log.Warn("cannot make a link to the console", zap.Error(err))
		return nil
	}
	const offer = "\nTo sign in to the console, open this within %d minutes (\"troupe console\" prints another):\n\n  %s\n\n"
	_, err = fmt.Fprintf(r.command.OutOrStdout(), offer, link.Minutes, link.URL)
	return err
}
