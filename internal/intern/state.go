package intern

import (
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/value"
)

// Kind is what a state is of. A world has a word for each class of nodes, and a tuple of what the properties remember, and an
// Environment if it needs one.
type Kind uint8

// The kinds. A state that is no node's has no role.
const (
	OfNode        Kind = iota
	OfEnvironment      // see [State.Environment]
	OfMail             // the messages that wait to come late to one node, each as its step and its value
	OfTuple            // any values that need one number
	OfSeat             // the turn of a liar, or with the fate Doomed of a crashed node. Its Tag is its role
)

const noRole = -1

// A Header is the part of a state that no step changes.
type Header struct {
	Kind    Kind
	Role    int
	Tag     int // the node's index, or that of the first node that nothing tells apart from it
	Fate    Fate
	Cloud   bool
	Now     int  // the number of the iteration's round, if the program has rounds
	Top     int  // the last place in the order that a forged round may have, if rounds are spread
	Under   int  // the place, plus one, of the progress property whose assumption restricts its choices
	Elected bool // whether that has it win an election
	Turn    int  // if that has leaders take turns: Unseated, or 1 for the iteration's first leader, 2 for the next, and so on
	First   Word // 0, or one more than the tuple of the values that a restart gives the node
	Mail    Word // 0, or one more than its mail

	duplicates, restarts int // of an Environment
}

// Unseated is the Turn of a node whose place in the order is still open.
const Unseated = -1

// An Environment is the part of a world that is no node's and no property's.
type Environment struct {
	Certs                []any // those that Byzantine nodes can show, in order
	Duplicates, Restarts int   // the faults so far: in this iteration, and in the run
}

// Environment is what a state of that kind holds.
func (s *State) Environment() Environment { return Environment{s.Values, s.duplicates, s.restarts} }

// EnvironmentRef interns an environment.
func (c *Cache) EnvironmentRef(e Environment) Word {
	return c.StateRef(Header{Kind: OfEnvironment, Role: noRole, duplicates: e.Duplicates, restarts: e.Restarts}, e.Certs)
}

// EnvironmentOf refers to the environment of a world that has one.
func (c *Cache) EnvironmentOf(world []Word) Word {
	return c.Ref(world[slices.IndexFunc(world, func(class Word) bool { return c.State(class).Kind == OfEnvironment })])
}

// TupleRef interns some values.
func (c *Cache) TupleRef(values []any) Word {
	return c.StateRef(Header{Kind: OfTuple, Role: noRole}, values)
}

// A Fate is what a progress property assumes of a node. The zero fate assumes nothing.
type Fate uint8

// The fates.
const (
	Trusted Fate = iota + 1 // every receiver hears it
	Doomed                  // it crashes before the run ends, so the goal does not see it
)

// A State is a header and some values. What a node's values mean depends on the layout at hand.
type State struct {
	Header
	Values  []any
	Members Word // of a cloud, which has no values: a set of options
}

func (h Header) words(key []Word) []Word {
	flags := Word(h.Role-noRole)<<8 | Word(h.Kind)<<4 | Word(h.Fate)
	if h.Elected {
		flags |= electedFlag
	}
	if h.Cloud {
		flags |= cloudFlag
	}
	return append(key, flags, Word(h.Tag), Word(h.Now), Word(h.Top), Word(h.Under), h.First, h.Mail, Word(h.duplicates<<16|h.restarts), Word(h.Turn-Unseated))
}

const cloudFlag, electedFlag = 4, 8

// StateRef interns a state.
func (c *Cache) StateRef(h Header, values []any) Word {
	c.key = h.words(c.key[:0])
	for _, v := range values {
		c.key = append(c.key, c.ValueID(v))
	}
	return c.RefTo(c.states.Number(c.key, func() *State {
		ids := c.key[len(c.key)-len(values):]
		return &State{Header: h, Values: lo.Map(ids, func(id Word, _ int) any { return c.Value(id) })}
	}))
}

// State is the one that a word refers to. All workers share it, so it must not be changed.
func (s *Store) State(ref Word) *State { return s.states.At(s.Index(ref)) }

// Amend is a single state with another header.
func (c *Cache) Amend(class Word, change func(*Header)) Word {
	s := c.State(class)
	h := s.Header
	change(&h)
	if h == s.Header {
		return c.Ref(class)
	}
	return c.StateRef(h, s.Values)
}

// WithTag is a single state with another tag.
func (c *Cache) WithTag(class Word, tag int) Word {
	return c.retagged.Of([]Word{c.Ref(class), Word(tag)}, func() Word { return c.Amend(class, func(h *Header) { h.Tag = tag }) })
}

// MailOf is a node's late messages, each as its step and then its value.
func (c *Cache) MailOf(s *State) []any {
	if s.Mail == 0 {
		return nil
	}
	return c.State(s.Mail - 1).Values
}

// MailRef is the Mail of a header, for letters of a step and a value each.
func (c *Cache) MailRef(letters [][]any) Word {
	if len(letters) == 0 {
		return 0
	}
	slices.SortFunc(letters, func(a, b []any) int {
		if a[0] != b[0] {
			return a[0].(int) - b[0].(int)
		}
		return value.Compare(a[1], b[1])
	})
	return c.StateRef(Header{Kind: OfMail, Role: noRole}, slices.Concat(letters...)) + 1
}

// AmendAll is a world with another header for each node.
func (c *Cache) AmendAll(world []Word, change func(*Header)) (out []Word) {
	for _, class := range world {
		if c.State(class).Kind == OfNode {
			class = c.Amend(class, change) | class&c.Mask
		}
		out = c.Insert(out, class)
	}
	return out
}
