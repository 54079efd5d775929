package engine

import (
	"iter"
	"slices"
	stdsync "sync"
)

// A word is a reference in its high bits and a count of nodes in its low bits. A world is a sorted
// list of words that refer to node states: a multiset. A product is a world in which some words
// refer to option sets instead, and each node so counted takes any one option. Those sort last.
type word = uint32

// setFlag marks a reference to an option set.
const setFlag word = 1 << 31

// packing is where words are split, which depends on the largest role.
type packing struct {
	shift uint8
	mask  word
}

func (p packing) ref(w word) word  { return w &^ p.mask }
func (p packing) count(w word) int { return int(w & p.mask) }
func (p packing) index(w word) int { return int((w &^ setFlag) >> (p.shift & 31)) }

func (p packing) refTo(index int) word {
	if index >= 1<<(31-p.shift) {
		panic(stopped{errStates})
	}
	return word(index) << p.shift
}

// insert adds w to a sorted list, merging it into a word with the same reference.
func (p packing) insert(list []word, w word) []word {
	i := len(list)
	for i > 0 && list[i-1] > w|p.mask {
		i--
	}
	if i > 0 && list[i-1]^w <= p.mask {
		list[i-1] += w & p.mask
		return list
	}
	list = append(list, w)
	for j := len(list) - 1; j > i; j-- {
		list[j] = list[j-1]
	}
	list[i] = w
	return list
}

// sorted is what inserting each word of a list would give, in the list's own memory. It takes no branch that depends on
// the words, whose order no processor could predict.
func (p packing) sorted(list []word) []word {
	if len(list) < 2 {
		return list
	}
	if len(list) > 24 {
		slices.Sort(list)
	}
	for i := 1; i < len(list) && len(list) <= 24; i++ {
		w := list[i]
		for j := range list[:i] {
			list[j], w = min(list[j], w), max(list[j], w)
		}
		list[i] = w
	}
	n, last := 0, list[0]
	for _, w := range list[1:] {
		list[n] = last
		sum, next := last+w&p.mask, n
		if last^w > p.mask {
			sum, next = w, n+1
		}
		last, n = sum, next
	}
	list[n] = last
	return list[:n+1]
}

// squeeze appends a world as a set stores it: two words in one if all are small, as they mostly are, and else after a 0.
func squeeze(out, world []word) []word {
	start, all := len(out), word(0)
	for i := 0; i < len(world); i += 2 {
		a, b := world[i], word(0)
		if i+1 < len(world) {
			b = world[i+1]
		}
		out, all = append(out, a&0xffff|a>>16|b<<16|b&setFlag), all|a|b
	}
	if all&^setFlag >= 1<<15 {
		return append(append(out[:start], 0), world...)
	}
	return out
}

// spreadOut appends the world that squeeze has made a key of.
func spreadOut(out, key []word) []word {
	if len(key) > 0 && key[0] == 0 {
		return append(out, key[1:]...)
	}
	for _, both := range key {
		if out = append(out, both&0x7fff|both<<16&setFlag); both>>16 != 0 {
			out = append(out, both>>16&0x7fff|both&setFlag)
		}
	}
	return out
}

const shardBits = 6

// A worldSet is a set of worlds or products, cut into shards that workers fill and read in parallel.
type worldSet struct {
	shards [1 << shardBits]struct {
		stdsync.Mutex
		table
	}
	spent  bool    // whether the next pass over it is the last, and may use it up
	trails []trail // when tracing: by each world's payload
}

// A trail is the cheapest known way to a world: its missed and forged messages, and its last move.
type trail struct {
	cost int
	from *link
}

func shardOf(hash uint64) int { return int(hash >> (64 - shardBits)) }

func (s *worldSet) size() int {
	n := 0
	for i := range s.shards {
		n += s.shards[i].count
	}
	return n
}

// has must not run beside a writer.
func (s *worldSet) has(world []word) bool {
	hash := hashOf(world)
	var room [32]word
	_, ok := s.shards[shardOf(hash)].getHashed(squeeze(room[:0], world), uint32(hash))
	return ok
}

func (s *worldSet) all() iter.Seq2[[]word, word] {
	return func(yield func([]word, word) bool) {
		for i := range s.shards {
			for key, payload := range s.shards[i].all() {
				if !yield(spreadOut(nil, key), payload) {
					return
				}
			}
		}
	}
}

// add must not run beside any other use of s. It keeps the cheaper of two trails.
func (s *worldSet) add(world []word, t trail) {
	hash := hashOf(world)
	i, fresh := s.shards[shardOf(hash)].addHashed(squeeze(nil, world), uint32(hash), word(len(s.trails)))
	if fresh {
		s.trails = append(s.trails, t)
	} else if t.cost < s.trails[i].cost {
		s.trails[i] = t
	}
}

// A sink is one worker's way into a shared set. It sends worlds in batches, so that the lock is
// taken rarely and the cache misses of a batch overlap.
type sink struct {
	set     *worldSet
	batches [1 << shardBits][]word // each entry is a length, a hash, then the world
	touched uint64
}

const batchWords = 768

func (k *sink) put(world []word) {
	hash := hashOf(world)
	shard := shardOf(hash)
	at := len(k.batches[shard])
	batch := squeeze(append(k.batches[shard], 0, uint32(hash)), world)
	batch[at], k.batches[shard] = word(len(batch)-at-2), batch
	if n := len(batch); n >= batchWords {
		k.flush(shard, n >= 16*batchWords)
	}
}

// flush leaves the batch for later if another worker has the shard, unless it must wait.
func (k *sink) flush(i int, wait bool) {
	batch, shard := k.batches[i], &k.set.shards[i]
	if len(batch) == 0 || !wait && !shard.TryLock() {
		return
	}
	if k.batches[i] = batch[:0]; wait {
		shard.Lock()
	}
	defer shard.Unlock()
	if mask := len(shard.slots) - 1; mask > 1024 { // these loads only warm the cache
		for at := 0; at < len(batch); at += 2 + int(batch[at]) {
			if s := shard.slots[int(batch[at+1])&mask]; uint32(s>>32) == batch[at+1] && s != 0 {
				k.touched += uint64(shard.entry(int(uint32(s)) - 1)[0])
			}
		}
	}
	for at := 0; at < len(batch); at += 2 + int(batch[at]) {
		shard.addHashed(batch[at+2:at+2+int(batch[at])], batch[at+1], 0)
	}
}

func (k *sink) close() {
	for _, wait := range []bool{false, true} {
		for i := 0; i < len(k.batches) && k.set != nil; i++ {
			k.flush(i, wait)
		}
	}
	k.set = nil
}
