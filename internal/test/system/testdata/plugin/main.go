// Plugin is a troupe binary with an aktor that answers a number with the next.
package main

import (
	"context"

	"github.com/troupe-run/troupe/cmd"
	"github.com/troupe-run/troupe/environ/aktor"
)

type question struct {
	Event struct {
		N int `json:"n"`
	} `json:"event"`
}

type answer struct {
	Values []int `json:"values"`
}

func next(_ context.Context, a *aktor.Aktor) error {
	a.OnRequest("ingest", aktor.Handle(func(_ context.Context, _ aktor.Header, q question) (answer, error) {
		return answer{[]int{q.Event.N + 1}}, nil
	}))
	return nil
}

func main() { cmd.Main(aktor.Plugin{Name: "next", Setup: next}) }
