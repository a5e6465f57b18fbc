// Troupe is an actor runtime for IoT automation.
package main

import "github.com/troupe-run/troupe/cmd"

func main() { cmd.Main() }
