// Package loopback finds addresses for a cluster on one machine.
package loopback

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
)

// Addresses finds a free loopback address for each name. The ports are below the range that systems
// hand to outgoing connections, so that a killed node finds its port free again.
func Addresses(names []string) (map[string]string, error) {
	addresses := map[string]string{}
	for tries := 0; len(addresses) < len(names); tries++ {
		if tries == 20*len(names) {
			return nil, errors.New("cannot find free ports on loopback")
		}
		address := fmt.Sprint("127.0.0.1:", 10_000+rand.IntN(22_000))
		if listener, err := new(net.ListenConfig).Listen(context.Background(), "tcp", address); err == nil {
			addresses[names[len(addresses)]] = address
			defer func() { _ = listener.Close() }() // held until the end, so that no port is picked twice
		}
	}
	return addresses, nil
}
