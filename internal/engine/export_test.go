package engine

// WithSmallLattice runs f with another threshold between the two ways to fold.
func WithSmallLattice(size int, f func()) {
	defer func(old int) { smallLattice = old }(smallLattice)
	smallLattice = size
	f()
}
