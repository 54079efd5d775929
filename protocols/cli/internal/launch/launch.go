// Package launch runs a cluster as processes on this machine, and crashes them on request.
package launch

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os/exec"
	"slices"
	"strings"
	stdsync "sync"
	"time"
)

// Report is a line that a node's process prints for each output.
type Report struct {
	Node      string `json:"node"`
	Iteration int    `json:"iteration"`
	Output    string `json:"output"`
	Decision  string `json:"decision,omitempty"`
}

// Fault kills a node once it has finished an iteration. With iteration 0, its first start is left out.
type Fault struct {
	Node    string
	After   int
	Restart bool
}

// Plan is a cluster to run.
type Plan struct {
	// Command is a node's process. It prints Reports, and exits when its standard input closes, which
	// also ends it if this process is killed.
	Command    func(node string) *exec.Cmd
	Good       []string
	Byzantine  []string
	Iterations int // that each live good node must report
	Faults     []Fault
	// Kills is a number of further kills and restarts, of random good nodes at random moments. The run
	// then goes on until every node has passed the furthest iteration that any had reached by the last one.
	Kills int
	Seed  uint64

	OnReport func(Report) // the first time only: a restarted node repeats its reports
	OnEvent  func(node, what string)
}

// Outcome is what the nodes reported, by node and then iteration, and which are down for good.
type Outcome struct {
	Reports map[string][]Report
	Down    map[string]bool
	Kills   int
}

// ErrChanged is in the error for a restarted node whose output is not what it was.
var ErrChanged = errors.New("an output changed across a restart")

const downTime = 100 * time.Millisecond

type process struct {
	name   string
	cmd    *exec.Cmd
	stdin  io.Closer
	stderr tail
	killed bool
	exited chan struct{}
}

type event struct {
	process *process
	report  *Report // nil when the process has exited
}

type launcher struct {
	Plan
	Outcome
	running  map[string]*process
	restarts map[string]time.Time
	events   chan event
	quit     chan struct{}
	readers  stdsync.WaitGroup
	rng      *rand.Rand
}

// Run returns once every live good node has finished, and never leaves a process behind. With an
// error or the end of ctx, the Outcome has what was reported until then.
func Run(ctx context.Context, plan Plan) (Outcome, error) {
	l := &launcher{
		Plan: plan, Outcome: Outcome{Reports: map[string][]Report{}, Down: map[string]bool{}},
		running: map[string]*process{}, restarts: map[string]time.Time{},
		events: make(chan event), quit: make(chan struct{}), rng: rand.New(rand.NewPCG(plan.Seed, 0)),
	}
	err := l.run(ctx)
	l.stopAll()
	return l.Outcome, err
}

func (l *launcher) run(ctx context.Context) error {
	for _, name := range slices.Concat(l.Byzantine, l.Good) {
		if !l.inject(name, 0) {
			if err := l.start(name); err != nil {
				return err
			}
		}
	}
	tick, nextKill := time.NewTicker(5*time.Millisecond), time.Now().Add(300*time.Millisecond)
	defer tick.Stop()
	for !l.finished() {
		var err error
		select {
		case <-ctx.Done():
			err = context.Cause(ctx)
		case e := <-l.events:
			err = l.handle(e)
			if ctx.Err() != nil {
				err = context.Cause(ctx) // Ctrl-C reaches the nodes too
			}
		case now := <-tick.C:
			if l.Outcome.Kills < l.Plan.Kills && now.After(nextKill) {
				l.killAtRandom()
				nextKill = now.Add(time.Duration(l.rng.Int64N(int64(4 * downTime))))
			}
			err = l.restartDue(now)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (l *launcher) finished() bool {
	return l.Outcome.Kills == l.Plan.Kills && len(l.restarts) == 0 &&
		!slices.ContainsFunc(l.Good, func(name string) bool { return !l.Down[name] && len(l.Reports[name]) < l.Iterations })
}

func (l *launcher) start(name string) error {
	p := &process{name: name, cmd: l.Command(name), exited: make(chan struct{})}
	p.cmd.Stderr = &p.stderr
	stdout, err := p.cmd.StdoutPipe()
	if err == nil {
		p.stdin, err = p.cmd.StdinPipe()
	}
	if err == nil {
		err = p.cmd.Start()
	}
	if err != nil {
		return fmt.Errorf("cannot start %s: %w", name, err)
	}
	l.running[name] = p
	send := func(e event) {
		select {
		case l.events <- e:
		case <-l.quit:
		}
	}
	l.readers.Go(func() {
		for lines := bufio.NewReader(stdout); ; {
			line, err := lines.ReadBytes('\n')
			if err != nil {
				break
			}
			if r := new(Report); json.Unmarshal(line, r) == nil && r.Iteration > 0 { // a protocol may print lines of its own
				send(event{process: p, report: r})
			}
		}
		_ = p.cmd.Wait() // ProcessState has the outcome
		close(p.exited)
		send(event{process: p})
	})
	return nil
}

func (l *launcher) handle(e event) error {
	p, r := e.process, e.report
	switch known := l.Reports[p.name]; {
	case r == nil && !p.killed:
		return fmt.Errorf("%s stopped (%v):\n%s", p.name, p.cmd.ProcessState, strings.TrimSpace(string(p.stderr)))
	case r == nil:
		delete(l.running, p.name)
	case r.Iteration <= len(known) && known[r.Iteration-1] != *r:
		return fmt.Errorf("%w: in iteration %d %s had %s, and now has %s", ErrChanged, r.Iteration, p.name, known[r.Iteration-1].Output, r.Output)
	case r.Iteration > len(known):
		l.Reports[p.name] = append(known, *r)
		l.OnReport(*r)
		l.inject(p.name, r.Iteration)
	}
	return nil
}

// inject applies the fault that is due, and reports whether there was one.
func (l *launcher) inject(name string, after int) bool {
	i := slices.IndexFunc(l.Faults, func(f Fault) bool { return f.Node == name && f.After == after })
	if i >= 0 {
		l.kill(name, l.Faults[i].Restart, downTime)
	}
	return i >= 0
}

func (l *launcher) kill(name string, restart bool, after time.Duration) {
	what := "is down from the start"
	if p := l.running[name]; p != nil {
		p.killed, what = true, "is killed"
		_ = p.cmd.Process.Kill() // it may have exited already
	}
	l.Down[name] = !restart
	if restart {
		l.restarts[name] = time.Now().Add(after)
	} else {
		delete(l.restarts, name)
	}
	l.OnEvent(name, what)
}

func (l *launcher) killAtRandom() {
	name := l.Good[l.rng.IntN(len(l.Good))]
	if p := l.running[name]; p == nil || p.killed {
		return
	}
	l.kill(name, true, time.Duration(l.rng.Int64N(int64(downTime))))
	l.Outcome.Kills++
	for _, reports := range l.Reports {
		l.Iterations = max(l.Iterations, len(reports)+5)
	}
}

func (l *launcher) restartDue(now time.Time) error {
	for name, due := range l.restarts {
		if l.running[name] == nil && now.After(due) {
			delete(l.restarts, name)
			l.OnEvent(name, "starts again")
			if err := l.start(name); err != nil {
				return err
			}
		}
	}
	return nil
}

func (l *launcher) stopAll() {
	close(l.quit)
	for _, p := range l.running {
		_ = p.stdin.Close() // it may have exited already
	}
	patience, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	for _, p := range l.running {
		select {
		case <-p.exited:
		case <-patience.Done():
			_ = p.cmd.Process.Kill()
		}
	}
	l.readers.Wait()
}

// tail keeps the end of what is written to it.
type tail []byte

func (t *tail) Write(data []byte) (int, error) {
	*t = append(*t, data...)
	*t = (*t)[max(len(*t)-4096, 0):]
	return len(data), nil
}
