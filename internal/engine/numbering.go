package engine

import "hash/maphash"

// A numbering counts distinct values from 0, in the order that they come. It grows without hashing
// its values again, as a map would, which matters because other workers wait for a fold's table.
type numbering struct {
	values []any
	byHash table // values whose hashes collide take the following keys
}

var numberingSeed = maphash.MakeSeed()

func (n *numbering) of(v any) word {
	for key := [1]word{word(maphash.Comparable(numberingSeed, v))}; ; key[0]++ {
		at, fresh := n.byHash.addHashed(key[:], key[0], word(len(n.values)))
		if fresh {
			n.values = append(n.values, v)
		}
		if fresh || n.values[at] == v {
			return at
		}
	}
}
