// Command api compares Troupe's public Go packages with those of the last release,
// using apidiff. It is a module of its own, so that Troupe does not depend on it.
//
//	go -C .ci/api run . ../..           # check this checkout
//	go -C .ci/api run . -write RELEASE  # store the API of a checkout of a release
//
// The folder "released" has one export for each public package.
package main

import (
	"flag"
	"fmt"
	"log"
	"os"
	"strings"
)

// closed are the packages that must not export more than was released.
var closed = []string{"actors", "cluster", "environ"}

func main() {
	log.SetFlags(0)
	write := flag.Bool("write", false, "store the checkout's API as the released one")
	flag.Parse()
	if flag.NArg() != 1 {
		log.Fatal("usage: api [-write] CHECKOUT")
	}
	m, err := loadModule(flag.Arg(0))
	if err != nil {
		log.Fatal(err)
	}
	if *write {
		if err := m.store("released"); err != nil {
			log.Fatal(err)
		}
		return
	}
	problems, err := m.compare("released", closed)
	if err != nil {
		log.Fatal(err)
	}
	if len(problems) > 0 {
		fmt.Println(strings.Join(problems, "\n"))
		os.Exit(1)
	}
}
