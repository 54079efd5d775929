package async

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/lockstep/lockstep/internal/dev/literal"
)

// randomNode is a node program whose shape depends on what it hears.
func randomNode(seed uint64, depth int) Node[int] {
	draw := literal.Seeded(seed)
	next := func(salt int) Node[int] { return randomNode(seed*31+uint64(salt)+1, depth-1) }
	switch channel := fmt.Sprint("c", draw(3)); draw(4) * min(depth, 1) {
	case 1:
		return SendThen(channel, draw(9), next(0))
	case 2:
		return RcvThen(channel, func(heard []int) Node[int] { return next(len(heard) + heard[0]) })
	case 3:
		return ChooseThen(channel, []int{0, 1}, next)
	}
	return Return(draw(9))
}

// tree spells out all that n can do when it hears or chooses 0 or 1.
func tree(n Node[int]) string {
	if n.act == nil {
		return fmt.Sprint("return ", n.result)
	}
	return fmt.Sprintf("%s %s %v (%s | %s)", n.act.kind, n.act.channel, n.act.values, tree(n.then([]any{0})), tree(n.then([]any{1})))
}

func TestMonadLaws(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		seed := rapid.Uint64().Draw(t, "seed")
		m := randomNode(seed, 3)
		f := func(v int) Node[int] { return randomNode(seed+100+uint64(v), 2) }
		g := func(v int) Node[int] { return randomNode(seed+200+uint64(v), 2) }
		require.Equal(t, tree(f(4)), tree(Bind(Return(4), f)))
		require.Equal(t, tree(m), tree(Bind(m, Return)))
		require.Equal(t, tree(Bind(Bind(m, f), g)), tree(Bind(m, func(v int) Node[int] { return Bind(f(v), g) })))
	})
}
