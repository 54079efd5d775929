package intern

import (
	"iter"
	"maps"
	"slices"
	stdsync "sync"
)

const shardBits = 6

// A Set is a set of worlds or products, cut into shards that workers fill and read in parallel.
type Set struct {
	shards [1 << shardBits]shard
	Spent  bool // whether the next pass over it is the last, and may use it up
}

type shard struct {
	stdsync.Mutex
	byShape []rowSet
	trails  [][]Trail // when tracing: by shape and row

	repeats int // how often a sink has put an old world, since it was last aged
}

// A Trail is the cheapest known way to a world: its missed and forged messages, and its last move.
type Trail struct {
	Cost int
	From *Link
}

func shardOf(hash uint64) int { return int(hash >> (64 - shardBits)) }

// ShardOf spreads keys evenly over as many parts as a set has.
func ShardOf(key []Word) int { return shardOf(hashOf(key)) }

// Size is the number of worlds that are not old.
func (s *Set) Size() int {
	n := 0
	for i := range s.shards {
		for j := range s.shards[i].byShape {
			n += s.shards[i].byShape[j].count - s.shards[i].byShape[j].old
		}
	}
	return n
}

// Age makes all worlds of s old. Only Has still sees those, and to add one again does nothing.
func (s *Set) Age() {
	for i := range s.shards {
		shard := &s.shards[i]
		shard.repeats = 0
		for j := range shard.byShape {
			shard.byShape[j].old = shard.byShape[j].count
		}
	}
}

// Use is the worlds that s holds, old ones too, and how often a sink has put an old one since it was aged.
func (s *Set) Use() (held, repeats int) {
	for i := range s.shards {
		repeats += s.shards[i].repeats
		for j := range s.shards[i].byShape {
			held += s.shards[i].byShape[j].count
		}
	}
	return held, repeats
}

// Has must not run beside a writer.
func (s *Set) Has(world []Word) bool {
	var room [32]uint64
	row, shape := pack(room[:0], world)
	hash := hashOfRow(row)
	byShape := s.shards[shardOf(hash)].byShape
	return int(shape) < len(byShape) && byShape[shape].has(row, hash)
}

// All yields each world.
func (s *Set) All() iter.Seq[[]Word] {
	return func(yield func([]Word) bool) {
		for i := range s.shards {
			for j := range s.shards[i].byShape {
				for _, row := range s.shards[i].byShape[j].young() {
					if !yield(unpack(nil, row, shape(j))) {
						return
					}
				}
			}
		}
	}
}

// Add must not run beside any other use of the world's shard. It keeps the cheaper of two trails.
func (s *Set) Add(world []Word, t Trail) {
	var room [32]uint64
	row, shape := pack(room[:0], world)
	hash := hashOfRow(row)
	shard := &s.shards[shardOf(hash)]
	i, trails := Slot(&shard.byShape, int(shape)).add(row, hash), Slot(&shard.trails, int(shape))
	if i == len(*trails) {
		*trails = append(*trails, t)
	} else if t.Cost < (*trails)[i].Cost {
		(*trails)[i] = t
	}
}

// A Sink is one worker's way into a shared set. It sends worlds in batches, so that the lock is
// taken rarely and the cache misses of a batch overlap.
type Sink struct {
	Set     *Set
	batches [][1 << shardBits][]uint64 // by shape and shard: each entry is a hash, then a row
	widths  []int                      // by shape
	row     []uint64
	touched uint64
}

const batchLength = 256

// Put adds a world to the set, by the time of Close.
func (k *Sink) Put(world []Word) {
	row, s := pack(k.row, world)
	k.row = row
	if int(s) >= len(k.widths) || k.widths[s] == 0 {
		Slot(&k.batches, int(s))
		*Slot(&k.widths, int(s)) = len(row)
	}
	hash := hashOfRow(row)
	batch := &k.batches[s][shardOf(hash)]
	*batch = append(append(*batch, hash), row...)
	if len(*batch) >= batchLength {
		k.flush(s, shardOf(hash), len(*batch) >= 16*batchLength)
	}
}

// flush leaves the batch for later if another worker has the shard, unless it must wait.
func (k *Sink) flush(s shape, i int, wait bool) {
	batch, shard, stride := k.batches[s][i], &k.Set.shards[i], 1+k.widths[s]
	if len(batch) == 0 || !wait && !shard.TryLock() {
		return
	}
	k.batches[s][i] = batch[:0]
	if wait {
		shard.Lock()
	}
	defer shard.Unlock()
	rows := Slot(&shard.byShape, int(s))
	k.touched += rows.warm(batch, stride)
	for at := 0; at < len(batch); at += stride {
		if rows.add(batch[at+1:at+stride], batch[at]) < rows.old {
			shard.repeats++
		}
	}
}

// Close sends what is left, and lets go of the set.
func (k *Sink) Close() {
	for _, wait := range []bool{false, true} {
		for s, width := range k.widths {
			for i := 0; i < 1<<shardBits && width > 0 && k.Set != nil; i++ {
				k.flush(shape(s), i, wait)
			}
		}
	}
	k.Set = nil
}

// Equal reports whether two sets have the same worlds.
func (s *Set) Equal(other *Set) bool {
	if s.Size() != other.Size() {
		return false
	}
	for world := range s.All() {
		if !other.Has(world) {
			return false
		}
	}
	return true
}

// Shards is how many parts a set has, which workers can take in turn.
const Shards = 1 << shardBits

// A Link is a world on a trail, with the move that is then made from it.
type Link struct {
	Previous *Link
	World    []Word
	Move     Move
}

// A Move says how one world on a trail leads to the next. Whoever lays the trail has a type for each kind.
type Move interface{ IsMove() }

// Open prepares s for calls of Visit.
func (s *Set) Open() {
	for i := 0; s.Spent && i < len(s.shards); i++ {
		for j := range s.shards[i].byShape {
			s.shards[i].byShape[j].close()
		}
	}
}

// Visit gives f each world of a shard. The world lasts only for the call, unless s has trails.
func (s *Set) Visit(shard int, f func(world []Word, t Trail)) {
	from := &s.shards[shard]
	var world []Word
	var t Trail
	for j := range from.byShape {
		for number, row := range from.byShape[j].young() {
			if from.trails != nil {
				t, world = from.trails[j][number], nil
			}
			world = unpack(world, row, shape(j))
			f(world, t)
		}
		if s.Spent {
			from.byShape[j].discard()
		}
	}
}

// Absorb adds one shard of another set to s. A world has the same shard and shape in both.
func (s *Set) Absorb(from *Set, shard int, c *Cache) {
	for j := range from.shards[shard].byShape {
		for _, row := range from.shards[shard].byShape[j].young() {
			c.Tick(1)
			Slot(&s.shards[shard].byShape, j).add(row, hashOfRow(row))
		}
	}
}

// Cheapest lists the worlds by the cost of their trails, the lowest first.
func (s *Set) Cheapest() (worlds [][]Word) {
	byCost := map[int][][]Word{}
	for shard := range s.shards {
		s.Visit(shard, func(world []Word, t Trail) { byCost[t.Cost] = append(byCost[t.Cost], slices.Clone(world)) })
	}
	for _, cost := range slices.Sorted(maps.Keys(byCost)) {
		worlds = append(worlds, byCost[cost]...)
	}
	return worlds
}
