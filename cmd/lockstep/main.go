// Lockstep checks and runs the protocols of the catalogue. See lockstep --help.
package main

import (
	"github.com/lockstep/lockstep/protocols"
	"github.com/lockstep/lockstep/protocols/cli"
)

func main() { cli.Main(protocols.All()...) }
