// Package seeded is for tests only. It makes rapid's runs repeatable.
package seeded

import (
	"flag"
	"fmt"
	"os"
)

// Main is a TestMain that fixes rapid's seed and its number of cases. The flags -rapid.seed and
// -rapid.checks still override them.
func Main(m interface{ Run() int }, checks int) {
	for name, v := range map[string]int{"rapid.seed": 1, "rapid.checks": checks, "rapid.nofailfile": 1} {
		if err := flag.Set(name, fmt.Sprint(v)); err != nil {
			panic(err)
		}
	}
	os.Exit(m.Run())
}
