package sync

import (
	"fmt"
	"strings"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
)

type round = value.Round

// Round is an iteration, as a value: a ballot, a term, a view. The zero Round is before all others. Rounds
// have an order and no arithmetic, so the checker may renumber the old ones, and a protocol whose only
// unbounded values are rounds has finitely many worlds.
type Round struct{ round }

// Now is the iteration at hand, at each node of R. In Init it is the zero Round, and in a property the
// iteration that has just ended.
func Now[R any]() At[R, Round] {
	e := newExpr[R, Round](core.Now)
	e.Make = func(n int, watch *value.Watch) any { return Round{value.RoundAt(n, watch)} }
	return At[R, Round]{expr: e}
}

// Last is whether the iteration at hand is the run's last, at each node of R. The protocol needs For, or Once.
func Last[R any]() At[R, bool] { return At[R, bool]{expr: newExpr[R, bool](core.Last)} }

// Before reports whether r is earlier than other.
func (r Round) Before(other Round) bool { return value.Before(r.round, other.round) }

// After reports whether r is later than other.
func (r Round) After(other Round) bool { return other.Before(r) }

// Follows reports whether r is the very next round after other. The first follows the zero Round. A check of
// a protocol that asks this must tell more worlds apart.
func (r Round) Follows(other Round) bool { return value.Follows(r.round, other.round) }

// String prints the number, for people. It is an error for a protocol to depend on it.
func (r Round) String() string { return value.Format(r) }

// Format prints [Round.String] under every verb, so that a check notices.
func (r Round) Format(f fmt.State, verb rune) { formatName(f, verb, r.String()) }

func formatName(f fmt.State, verb rune, name string) {
	if !strings.ContainsRune("qxX", verb) {
		verb = 's'
	}
	_, _ = fmt.Fprintf(f, fmt.FormatString(f, verb), name) // fmt gives no error to a Formatter
}
