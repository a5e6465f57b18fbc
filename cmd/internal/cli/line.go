package cli

import "github.com/spf13/cobra"

func lineCommands() []*cobra.Command { return nil }
