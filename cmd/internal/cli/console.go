package cli

import "context"

// offerConsole prints the link that signs in to the console.
func (r *running) offerConsole(context.Context) error { return nil }
