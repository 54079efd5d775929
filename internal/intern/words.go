package intern

import "slices"

// A Word is a reference in its high bits and a count of nodes in its low bits. A world is a sorted
// list of words that refer to node states: a multiset. A product is a world in which some words
// refer to option sets instead, and each node so counted takes any one option. Those sort last.
type Word = uint32

// SetFlag marks a reference to an option set.
const SetFlag Word = 1 << 31

// Packing is where words are split, which depends on the largest role.
type Packing struct {
	shift uint8
	Mask  Word
}

// Ref is w without its count.
func (p Packing) Ref(w Word) Word { return w &^ p.Mask }

// Count is the nodes that w stands for.
func (p Packing) Count(w Word) int { return int(w & p.Mask) }

// Index is the number of the state or set that w refers to.
func (p Packing) Index(w Word) int { return int((w &^ SetFlag) >> (p.shift & 31)) }

// RefTo is the inverse of Index.
func (p Packing) RefTo(index int) Word {
	if index >= 1<<(31-p.shift) {
		panic(Stopped{errStates})
	}
	return Word(index) << p.shift
}

// Insert adds w to a sorted list, merging it into a word with the same reference.
func (p Packing) Insert(list []Word, w Word) []Word {
	i := len(list)
	for i > 0 && list[i-1] > w|p.Mask {
		i--
	}
	if i > 0 && list[i-1]^w <= p.Mask {
		list[i-1] += w & p.Mask
		return list
	}
	list = append(list, w)
	for j := len(list) - 1; j > i; j-- {
		list[j] = list[j-1]
	}
	list[i] = w
	return list
}

// Sorted is what inserting each word of a list would give, in the list's own memory. It takes no branch that depends on
// the words, whose order no processor could predict.
func (p Packing) Sorted(list []Word) []Word {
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
		sum, next := last+w&p.Mask, n
		if last^w > p.Mask {
			sum, next = w, n+1
		}
		last, n = sum, next
	}
	list[n] = last
	return list[:n+1]
}

// Merge appends the sum of two sorted lists to out.
func (p Packing) Merge(out, a, b []Word) []Word {
	i := 0
	for _, w := range b {
		for ; i < len(a) && a[i]|p.Mask < w; i++ {
			out = append(out, a[i])
		}
		if i < len(a) && a[i]^w <= p.Mask {
			w += a[i] & p.Mask
			i++
		}
		out = append(out, w)
	}
	return append(out, a[i:]...)
}
