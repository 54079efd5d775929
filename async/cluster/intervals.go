package cluster

import (
	"cmp"
	"slices"
	"sort"
)

// intervals is a set of numbers, kept small when they are consecutive.
type intervals [][2]uint64

// after is the number of intervals that begin at or before id.
func (s intervals) after(id uint64) int {
	return sort.Search(len(s), func(i int) bool { return s[i][0] > id })
}

func (s intervals) has(id uint64) bool {
	i := s.after(id)
	return i > 0 && s[i-1][1] >= id
}

func (s *intervals) add(id uint64) {
	if s.has(id) {
		return
	}
	i := s.after(id)
	*s = slices.Insert(*s, i, [2]uint64{id, id})
	for _, j := range []int{i + 1, i} {
		if j > 0 && j < len(*s) && (*s)[j-1][1]+1 == (*s)[j][0] {
			(*s)[j-1][1] = (*s)[j][1]
			*s = slices.Delete(*s, j, j+1)
		}
	}
}

func (s *intervals) remove(id uint64) {
	if !s.has(id) {
		return
	}
	i := s.after(id) - 1
	var rest intervals
	if first := (*s)[i][0]; first < id {
		rest = append(rest, [2]uint64{first, id - 1})
	}
	if last := (*s)[i][1]; last > id {
		rest = append(rest, [2]uint64{id + 1, last})
	}
	*s = slices.Replace(*s, i, i+1, rest...)
}

// maxIntervals bounds what a node keeps of its own and each peer's finished instances. Only scattered IDs come near it.
const maxIntervals = 1 << 15

// highest is s without its lowest intervals, if it has too many.
func (s intervals) highest() intervals { return s[max(len(s)-maxIntervals, 0):] }

// dropped reports whether highest may have dropped id.
func (s intervals) dropped(id uint64) bool { return len(s) >= maxIntervals && id < s[0][0] }

// union is the highest of all the numbers in some lists, which need not be in order.
func union(lists ...intervals) (s intervals) {
	all := slices.Concat(lists...)
	slices.SortFunc(all, func(a, b [2]uint64) int { return cmp.Compare(a[0], b[0]) })
	for _, next := range all {
		if last := len(s) - 1; last >= 0 && next[0]-min(next[0], 1) <= s[last][1] {
			s[last][1] = max(s[last][1], next[1])
		} else if next[0] <= next[1] {
			s = append(s, next)
		}
	}
	return s.highest()
}
