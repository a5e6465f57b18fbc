// Thermostat is a troupe binary with an aktor of its own compiled in.
//
//	go run ./examples/thermostat run examples/thermostat
package main

import (
	"github.com/troupe-run/troupe/cmd"
	"github.com/troupe-run/troupe/environ/aktor"
)

func main() { cmd.Main(aktor.Plugin{Name: "thermostat", Setup: thermostat}) }
