package eval

import "context"

// Shortcuts says when each shortcut of the evaluator and the search is taken. No result depends on it, but that Loose may
// turn a bound into a proof. Tests turn each off, or on at once, to compare it with its plain twin.
type Shortcuts struct {
	SmallLattice int  // the most sub-multisets for which testing a fold's commutation does not pay
	KindsAfter   int  // the work that a receiver must have had before it looks for kinds of message
	FewCopies    int  // the most copies of one message that may be missed, for a tally to be heard by its smaller bags
	Unasked      bool // whether a tally stands for those that differ from it only in what its function has not asked
	Lines        int  // the lines of a tally that a worker keeps even if it meets none again
	Clouds       bool // whether a node stays a set of states until it sends
	Tells        bool // whether the results of a Tell are listed without its fold
	Followers    bool // whether a node that does not lead forgets what only a leader would send
	Elections    bool // whether the steps in which nodes know who they are are taken once for all worlds that they cannot tell apart
	Factor       int  // how many times fewer products must be than the worlds that begin an iteration, to take their place
	Growth       int  // how many times a step's products must have grown in being expanded, for covered ones to be dropped next time
	Covers       bool // whether a world is dropped for one in which liars know more, or agreement remembers more
	Passengers   bool // whether decisions that go nowhere else are kept only as far as they are news
	Alone        int  // the new worlds from which it pays to begin again for that, once all other properties are settled
	Symmetry     bool // whether rounds and peers are renamed
	Gaps         bool // whether the gaps between rounds are closed after each step
	History      int  // the worlds that a stage keeps in a history even if it meets none again
	Counted      int  // the new worlds of the last iteration that are counted, if the one before has as many
	Loose        int  // the most records that a search with loose rounds expects to judge, or it gives up
	Bags         int  // the room for bags and ballots, which is only a waste if they hardly repeat
	Answers      int  // the room for the properties' answers, which is only a waste if worlds are seldom alike
}

type shortcutsKey struct{}

// ShortcutsOf is those that a computation under ctx takes.
func ShortcutsOf(ctx context.Context) Shortcuts {
	if given, ok := ctx.Value(shortcutsKey{}).(Shortcuts); ok {
		return given
	}
	return Shortcuts{
		SmallLattice: 16, KindsAfter: 512, FewCopies: 4, Unasked: true, Lines: 1 << 16, Clouds: true, Tells: true, Followers: true, Elections: true,
		Factor: 16, Growth: 64, Covers: true, Passengers: true, Alone: 500, Symmetry: true, Gaps: true, History: 1 << 14, Counted: 1000,
		Loose: 1_000_000, Bags: 1 << 14, Answers: 1 << 15,
	}
}

// WithShortcuts is ctx with some shortcuts changed.
func WithShortcuts(ctx context.Context, change func(*Shortcuts)) context.Context {
	shortcuts := ShortcutsOf(ctx)
	change(&shortcuts)
	return context.WithValue(ctx, shortcutsKey{}, shortcuts)
}
