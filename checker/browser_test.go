//go:build full

// These tests drive the page of a run in headless Chromium. With -screenshots they keep what it shows, docs/img/viewer.png among it.

package checker_test

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker"
	"github.com/becp/becp/traces"
)

var screenshots = flag.String("screenshots", "", "a folder in which to save what the browser shows")

const tracesDir = "../traces"

// browser is one tab of a headless Chromium that can reach no host.
type browser struct {
	*testing.T
	ctx context.Context
}

func TestPagesInChromium(t *testing.T) {
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.DisableGPU, chromedp.WSURLReadTimeout(2*time.Minute),
		chromedp.Flag("disable-component-update", true), chromedp.Flag("disable-quic", true), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND"))
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
	defer cancel()
	ctx, cancel = chromedp.NewExecAllocator(ctx, options...)
	defer cancel()
	ctx, cancel = chromedp.NewContext(ctx)
	defer cancel()
	require.NoError(t, chromedp.Do(ctx, chromedp.EmulateViewport(1280, 720)), "this test needs Chromium on the PATH")

	for name, test := range map[string]func(browser){
		"counterexample": counterexample, "stored schedules": storedSchedules, "long run": longRun,
		"divergence": divergence, "hostile text": hostileText, "no steps": noSteps,
	} {
		t.Run(name, func(t *testing.T) { test(browser{t, ctx}) })
	}
}

func (b browser) open(path string) {
	require.NoError(b, chromedp.Do(b.ctx, chromedp.Navigate((&url.URL{Scheme: "file", Path: path}).String())))
}

func (b browser) replay(s *traces.Schedule) *checker.ReplayReport {
	report, err := checker.Replay(b.ctx, s, checker.ReplayOptions{HTML: filepath.Join(b.TempDir(), "page.html")})
	require.NoError(b, err)
	b.open(report.HTML)
	return report
}

func (b browser) conform(dir string) *checker.ConformReport {
	report, err := checker.Conform(b.ctx, checker.ConformOptions{Paths: []string{dir}, HTML: filepath.Join(b.TempDir(), "page.html")})
	require.NoError(b, err)
	b.open(report.HTML)
	return report
}

func (b browser) press(keys string) { require.NoError(b, chromedp.Do(b.ctx, chromedp.KeyEvent(keys))) }

func evaluate[T any](b browser, script string) T {
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[T](script))
	require.NoError(b, err)
	return value
}

// texts returns the text of each element that a selector finds.
func (b browser) texts(selector string) []string {
	return evaluate[[]string](b, fmt.Sprintf("[...document.querySelectorAll(%q)].map(e => e.textContent)", selector))
}

func (b browser) text(selector string) string { return strings.Join(b.texts(selector), "\n") }

// visit draws every so many positions, so that a fault in the script fails the test, and returns the most elements seen.
func (b browser) visit(every int) int {
	return evaluate[int](b, fmt.Sprintf(`(() => {
		let most = 0;
		for (let p = 0; p <= run.steps.length; p += %d) {
			go(p);
			if (/NaN|undefined|null/.test(document.querySelector("main").innerHTML)) throw new Error("a hole at " + p);
			most = Math.max(most, document.querySelectorAll("*").length);
		}
		return most;
	})()`, every))
}

func (b browser) shoot(name string) {
	if *screenshots != "" {
		png, err := chromedp.Run(b.ctx, chromedp.CaptureScreenshot())
		require.NoError(b, err)
		require.NoError(b, os.WriteFile(filepath.Join(*screenshots, name+".png"), png, 0o644))
	}
}

func counterexample(b browser) {
	s, err := traces.LoadSchedule(filepath.Join(tracesDir, "counterexamples", "paper-immutable.schedule"))
	require.NoError(b, err)
	s.Name = filepath.Base(s.Name)
	report := b.replay(s)
	at := func(step int) {
		b.Helper()
		require.Equal(b, fmt.Sprintf("%d / %d", step, len(s.Steps)), b.text("#position"))
	}
	first, last := report.Violations[0], report.Violations[len(report.Violations)-1]
	require.Equal(b, traces.Immutable, last.Invariant)
	at(first.Steps)
	require.Contains(b, b.text("#caption .break"), first.Detail)

	b.press(strings.Repeat("b", len(b.texts("#marks i"))-1))
	at(last.Steps)
	b.shoot("viewer")
	require.Contains(b, b.text("#caption .break"), "immutable breaks: "+last.Detail)
	require.Len(b, b.texts(".tag.pref"), s.Nodes)
	require.Len(b, b.texts(".acting .block.discarded"), 2)
	require.Contains(b, b.text(".block:has(.blamed)"), "after it was confirmed")
	require.Contains(b, b.text(".acting .block:has(.pref)"), "count ")
	require.NotEmpty(b, b.texts(".message.current"))

	b.press(kb.ArrowLeft)
	at(last.Steps - 1)
	require.Empty(b, b.texts(".block.discarded"))
	b.press(kb.Home + kb.ArrowLeft + kb.ArrowRight)
	at(1)
	b.press(kb.ArrowDown)
	require.Contains(b, b.text("#caption"), "proposes")
	b.press(kb.ArrowUp)
	at(0)
	require.NoError(b, chromedp.Do(b.ctx, chromedp.Click(chromedp.CSS("#breaks button"))))
	at(first.Steps)
	b.press(kb.End + kb.ArrowRight)
	at(len(s.Steps))
}

func storedSchedules(b browser) {
	schedules, err := traces.Counterexamples()
	require.NoError(b, err)
	for _, s := range schedules {
		report := b.replay(s)
		require.Len(b, b.texts("#breaks button"), len(report.Violations), s.Name)
		b.shoot(s.Name)
		b.visit(1 + len(s.Steps)/8)
	}
}

func longRun(b browser) {
	const nodes, steps = 5, 1200
	text := fmt.Sprintf("becp-schedule 1\nrules quorum\nnodes %d\n", nodes)
	for i := range steps / 4 {
		from, to := i%nodes, (i+1+i/nodes%(nodes-1))%nodes
		text += fmt.Sprintf("propose %d\ntick %d %d\ndeliver %[2]d %[3]d\ndeliver %[3]d %[2]d\n", i*3%nodes, from, to)
	}
	s, err := traces.ReadSchedule("long", strings.NewReader(text))
	require.NoError(b, err)
	b.replay(s)
	require.Less(b, b.visit(40), 4000, "the page draws only what is near the current step")
	b.press(kb.End + strings.Repeat(kb.PageUp, 8))
	require.Equal(b, "1000 / 1200", b.text("#position"))
	require.Contains(b, b.text("#trees"), "voters {")
	b.shoot("long")
}

func divergence(b browser) {
	dir := b.TempDir()
	require.NoError(b, os.CopyFS(dir, os.DirFS(filepath.Join(tracesDir, "golden", "repaired"))))
	require.Empty(b, b.conform(dir).Violations)
	b.visit(10)

	path := filepath.Join(dir, "node1.jsonl")
	text, err := os.ReadFile(path)
	require.NoError(b, err)
	require.NoError(b, os.WriteFile(path, bytes.Replace(text, []byte(`"phase":"agreement"`), []byte(`"phase":"confirmed"`), 1), 0o644))
	d := b.conform(dir).Divergence
	require.Equal(b, fmt.Sprintf("%s:%d", path, d.Line), b.text("#caption .label"))
	require.Contains(b, b.text("#caption .break"), "phase is confirmed, but the model has agreement")
	b.shoot("divergence")
}

func hostileText(b browser) {
	const hostile = `"'><img src=x onerror="document.body.remove()"><!--<script>{{.}}`
	dir := filepath.Join(b.TempDir(), hostile+"<", "script>")
	require.NoError(b, os.MkdirAll(dir, 0o755))
	header := `{"becp-trace":1,"node":0,"members":2,"rules":"quorum"}`
	event := fmt.Sprintf(`{"seq":1,"step":%q}`, "</script><img src=x>")
	require.NoError(b, os.WriteFile(filepath.Join(dir, "node0.jsonl"), []byte(header+"\n"+event+"\n"), 0o644))
	b.conform(dir)
	b.shoot("hostile")
	require.Equal(b, dir, b.text("h1"))
	require.Contains(b, b.text("#caption .label"), hostile+"</script>")
	require.Contains(b, b.text("#caption .break"), "</script><img src=x>")
	require.Empty(b, b.texts("img"))
}

func noSteps(b browser) {
	b.conform(b.TempDir())
	b.press(kb.ArrowRight + kb.ArrowDown + "b")
	require.Equal(b, "inconclusive", b.text(".verdict"))
	require.Contains(b, b.text("#caption"), "no steps")
}
