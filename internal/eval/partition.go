package eval

import (
	"github.com/lockstep/lockstep/internal/intern"
)

// A pile is keys and rests one after another, each after its length.
type pile []word

func (p *pile) push(words []word) { *p = append(append(*p, word(len(words))), words...) }

func (p *pile) pop() []word {
	end := 1 + (*p)[0]
	words := (*p)[1:end:end]
	*p = (*p)[end:]
	return words
}

// Partition is the set of what join puts out. split gives a key and a rest for each world of in, in any scratch space, and one worker
// then calls join for each key, with the rests that it came with in any order. join may change those.
func (e *Evaluator) Partition(in *intern.Set, split func(w *Worker, world []word) (key, rest []word), join func(w *Worker, key []word, rests [][]word)) *intern.Set {
	out := &intern.Set{}
	e.partition([]*intern.Set{in}, out, split, join)
	return out
}

// partition leaves its result in e.levels, of which out is the first.
func (e *Evaluator) partition(sets []*intern.Set, out *intern.Set, split func(*Worker, []word) (key, rest []word), join func(*Worker, []word, [][]word)) {
	piles, size := make([][intern.Shards]pile, len(e.Workers)), 0
	for _, in := range sets {
		size += in.Size()
		e.pass(in, func(w *Worker, world []word) {
			key, rest := split(w, world)
			p := &piles[w.Number][intern.ShardOf(key)]
			p.push(key)
			p.push(rest)
		})
	}
	e.levels = []*intern.Set{out}
	e.share(size, func(w *Worker, shard int) {
		var keys intern.Table
		var rests [][][]word
		for i := range piles {
			for p := piles[i][shard]; len(p) > 0; {
				w.Tick(2)
				at, _ := keys.Add(p.pop(), word(keys.Len))
				alike := intern.Slot(&rests, int(at))
				*alike = append(*alike, p.pop())
			}
			piles[i][shard] = nil
		}
		for key, at := range keys.All {
			join(w, key, rests[at])
		}
	})
}
