// Package viewer renders a run as an offline page, as a Mermaid diagram, or in ITF. What the page
// shows is worked out by package story; its script only lays that out.
package viewer

import (
	"bytes"
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"fmt"
	"html/template"
	"strings"

	"github.com/lockstep/lockstep/internal/bigstep"
	"github.com/lockstep/lockstep/internal/story"
)

var (
	//go:embed page.html
	pageHTML string
	//go:embed page.css
	pageCSS string
	//go:embed page.js
	pageJS string
)

// maxArrows is the most messages that a page or diagram holds. A browser cannot open much more.
const maxArrows = 2_000_000

func tell(run bigstep.Counterexample) (*story.Story, error) {
	if arrows := run.History.Program.Messages() * len(run.History.Moves); arrows > maxArrows {
		return nil, fmt.Errorf("the run has about %d messages, and a view holds at most %d", arrows, maxArrows)
	}
	return story.Tell(run.History, run.Violation), nil
}

// Page is one HTML file that needs no network. Its policy lets only its own script and style run, as a
// second guard: the script already puts a protocol's names and values into the page as text alone.
func Page(run bigstep.Counterexample) ([]byte, error) {
	s, err := tell(run)
	if err != nil {
		return nil, err
	}
	// A browser reads CRLF as LF before it takes the digest, and a checkout may have given the assets CRLF.
	digest := func(text string) string {
		sum := sha256.Sum256([]byte(strings.ReplaceAll(text, "\r\n", "\n")))
		return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
	}
	var page bytes.Buffer
	err = template.Must(template.New("page").Parse(pageHTML)).Execute(&page, struct {
		Story  *story.Story
		Policy string
		Style  template.CSS
		Script template.JS
	}{s, "default-src 'none'; style-src " + digest(pageCSS) + "; script-src " + digest(pageJS), template.CSS(pageCSS), template.JS(pageJS)})
	return page.Bytes(), err
}
