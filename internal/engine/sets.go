package engine

import (
	"iter"
	stdsync "sync"
)

const shardBits = 6

// A worldSet is a set of worlds or products, cut into shards that workers fill and read in parallel.
type worldSet struct {
	shards [1 << shardBits]shard
	spent  bool // whether the next pass over it is the last, and may use it up
}

type shard struct {
	stdsync.Mutex
	byShape []rowSet
	trails  [][]trail // when tracing: by shape and row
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
		for j := range s.shards[i].byShape {
			n += s.shards[i].byShape[j].count
		}
	}
	return n
}

// has must not run beside a writer.
func (s *worldSet) has(world []word) bool {
	var room [32]uint64
	row, shape := pack(room[:0], world)
	hash := hashOfRow(row)
	byShape := s.shards[shardOf(hash)].byShape
	return int(shape) < len(byShape) && byShape[shape].has(row, hash)
}

func (s *worldSet) all() iter.Seq[[]word] {
	return func(yield func([]word) bool) {
		for i := range s.shards {
			for j := range s.shards[i].byShape {
				for _, row := range s.shards[i].byShape[j].all() {
					if !yield(unpack(nil, row, shape(j))) {
						return
					}
				}
			}
		}
	}
}

// add must not run beside any other use of the world's shard. It keeps the cheaper of two trails.
func (s *worldSet) add(world []word, t trail) {
	var room [32]uint64
	row, shape := pack(room[:0], world)
	hash := hashOfRow(row)
	shard := &s.shards[shardOf(hash)]
	i, trails := slot(&shard.byShape, int(shape)).add(row, hash), slot(&shard.trails, int(shape))
	if i == len(*trails) {
		*trails = append(*trails, t)
	} else if t.cost < (*trails)[i].cost {
		(*trails)[i] = t
	}
}

// A sink is one worker's way into a shared set. It sends worlds in batches, so that the lock is
// taken rarely and the cache misses of a batch overlap.
type sink struct {
	set     *worldSet
	batches [][1 << shardBits][]uint64 // by shape and shard: each entry is a hash, then a row
	widths  []int                      // by shape
	row     []uint64
	touched uint64
}

const batchLength = 256

func (k *sink) put(world []word) {
	row, s := pack(k.row, world)
	if k.row = row; int(s) >= len(k.widths) || k.widths[s] == 0 {
		slot(&k.batches, int(s))
		*slot(&k.widths, int(s)) = len(row)
	}
	hash := hashOfRow(row)
	batch := &k.batches[s][shardOf(hash)]
	if *batch = append(append(*batch, hash), row...); len(*batch) >= batchLength {
		k.flush(s, shardOf(hash), len(*batch) >= 16*batchLength)
	}
}

// flush leaves the batch for later if another worker has the shard, unless it must wait.
func (k *sink) flush(s shape, i int, wait bool) {
	batch, shard, stride := k.batches[s][i], &k.set.shards[i], 1+k.widths[s]
	if len(batch) == 0 || !wait && !shard.TryLock() {
		return
	}
	if k.batches[s][i] = batch[:0]; wait {
		shard.Lock()
	}
	defer shard.Unlock()
	rows := slot(&shard.byShape, int(s))
	k.touched += rows.warm(batch, stride)
	for at := 0; at < len(batch); at += stride {
		rows.add(batch[at+1:at+stride], batch[at])
	}
}

func (k *sink) close() {
	for _, wait := range []bool{false, true} {
		for s, width := range k.widths {
			for i := 0; i < 1<<shardBits && width > 0 && k.set != nil; i++ {
				k.flush(shape(s), i, wait)
			}
		}
	}
	k.set = nil
}
