package core

import "github.com/samber/lo"

// Marks is a set of the things that an author can say of a message, and that its type does not show. A mark is true of one value, so
// whatever is computed from that value has none. To and Volatile need no bit, as it is an error to compute from those.
type Marks uint8

// The marks.
const (
	TrueSender Marks = 1 << iota
	Forgeable
)

// Marks is those that p, which may be nil, has.
func (p *Post) Marks() (marks Marks) {
	if p != nil && p.Stamp != nil {
		marks |= TrueSender
	}
	if p != nil && len(p.Listed) > 0 {
		marks |= Forgeable
	}
	return marks
}

// KeptBy reports whether a later value of the same type has each true sender that p claims. Either may be nil.
func (p *Post) KeptBy(later *Post) bool {
	return p.Marks()&TrueSender == 0 || later.Marks()&TrueSender != 0 && later.Content == p.Content
}

// Common is a post whose true senders all of posts have, or nil.
func Common(posts []*Post) *Post {
	if lo.EveryBy(posts, posts[0].KeptBy) {
		return posts[0]
	}
	return nil
}

// DroppedMarks words each mark that is lost on the way to a channel, with what liars gain by that.
func (p *Program) DroppedMarks() (words []string) {
	for _, s := range p.Channels() {
		if s.Dropped&TrueSender != 0 {
			words = append(words, s.Label+" does not send the result of WithSender as it is, so a liar can forge that From")
		}
		if s.Dropped&Forgeable != 0 {
			words = append(words, s.Label+" does not send the result of Forgeable as it is, so that list does not apply")
		}
		if s.Tells != nil && s.Leader == 0 && p.comesFromLead(s.Tells) {
			words = append(words, s.Label+" is not given the result of Lead as it is, so every liar can pose as the leader")
		}
	}
	return lo.Uniq(words)
}

// comesFromLead reports whether e is computed from the result of a Lead, in this iteration or an earlier one.
func (p *Program) comesFromLead(e *Expr) (found bool) {
	for roots, i := []*Expr{e}, 0; i < len(roots); i++ {
		Walk(roots[i:i+1], func(e *Expr) {
			found = found || e.Op == Result && p.Steps[e.Index].Kind == Lead
			if e.Op == Read {
				roots = lo.Union(roots, []*Expr{p.Fields[e.Index].Output})
			}
		})
	}
	return found
}
