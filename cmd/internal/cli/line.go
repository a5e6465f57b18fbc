package cli

import "github.com/spf13/cobra"

const itemService = "service/items"

func lineCommands() []*cobra.Command { return []*cobra.Command{itemsCommand(), robotsCommand()} }
