package intern

import "hash/maphash"

// A Numbering counts distinct values from 0, in the order that they come. It grows without hashing
// its values again, as a map would, which matters because other workers wait for a fold's table.
type Numbering struct {
	Values []any
	byHash Table // values whose hashes collide take the following keys
}

var numberingSeed = maphash.MakeSeed()

// Of is the number of v.
func (n *Numbering) Of(v any) Word {
	for key := [1]Word{Word(maphash.Comparable(numberingSeed, v))}; ; key[0]++ {
		at, fresh := n.byHash.addHashed(key[:], key[0], Word(len(n.Values)))
		if fresh {
			n.Values = append(n.Values, v)
		}
		if fresh || n.Values[at] == v {
			return at
		}
	}
}
