// Package viewer renders a run as an offline page or matrix, as a Mermaid diagram, or in ITF. What the page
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
	//go:embed theme.css
	themeCSS string
	//go:embed matrix.html
	matrixHTML string
	//go:embed matrix.css
	matrixCSS string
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
	var page bytes.Buffer
	err = template.Must(template.New("page").Parse(pageHTML)).Execute(&page, struct {
		Story  *story.Story
		Policy string
		Style  template.CSS
		Script template.JS
	}{s, "default-src 'none'; style-src " + digest(themeCSS+pageCSS) + "; script-src " + digest(pageJS), template.CSS(themeCSS + pageCSS), template.JS(pageJS)})
	return page.Bytes(), err
}

// Matrix is a page without a script that has the run as a table of rounds by nodes.
func Matrix(run bigstep.Counterexample) ([]byte, error) {
	s, err := tell(run)
	if err != nil {
		return nil, err
	}
	var page bytes.Buffer
	err = template.Must(template.New("matrix").Funcs(template.FuncMap{"next": func(i int) int { return i + 1 }}).Parse(matrixHTML)).Execute(&page, struct {
		Story  *story.Story
		Policy string
		Style  template.CSS
	}{s, "default-src 'none'; style-src " + digest(themeCSS+matrixCSS), template.CSS(themeCSS + matrixCSS)})
	return page.Bytes(), err
}

// digest names an asset in a policy. A browser reads CRLF as LF first, and a checkout may have given the assets CRLF.
func digest(text string) string {
	sum := sha256.Sum256([]byte(strings.ReplaceAll(text, "\r\n", "\n")))
	return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
}
