package engine

import "slices"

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
