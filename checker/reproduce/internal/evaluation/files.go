package evaluation

import (
	"bytes"
	_ "embed" // for the report's template
	"encoding/base64"
	"fmt"
	"html/template"
	"slices"
	"strings"

	"github.com/becp/becp/checker/verdict"
)

// ReportName is the page that holds every table and plot.
const ReportName = "report.html"

//go:embed report.html
var reportTemplate string

// Files returns the contents of the report, the plots and the tables, by file name.
func Files(plan Plan, runs []Run, result verdict.Result) (map[string][]byte, error) {
	type shown struct {
		section
		Plot template.URL
	}
	page := struct {
		Plan     Plan
		Runs     int
		Result   verdict.Result
		Sections []shown
	}{Plan: plan, Runs: len(runs), Result: result}

	files, results := map[string][]byte{}, resultsOf(runs)
	var err error
	if files["runs.csv"], err = runsTable(runs).csv(); err != nil {
		return nil, err
	}
	for _, s := range sections(plan, runs) {
		if files[s.Name+".csv"], err = s.Table.csv(); err != nil {
			return nil, err
		}
		var source template.URL
		if len(s.panels) > 0 {
			svg, err := drawFigure(results, s.panels)
			if err != nil {
				return nil, fmt.Errorf("drawing %s: %w", s.Name, err)
			}
			files[s.Name+".svg"], source = svg, template.URL("data:image/svg+xml;base64,"+base64.StdEncoding.EncodeToString(svg))
		}
		page.Sections = append(page.Sections, shown{s, source})
	}

	report, err := template.New(ReportName).Funcs(template.FuncMap{"published": isPublishedRow}).Parse(reportTemplate)
	if err != nil {
		return nil, err
	}
	var html bytes.Buffer
	err = report.Execute(&html, page)
	files[ReportName] = html.Bytes()
	return files, err
}

func isPublishedRow(row []Cell) bool {
	return slices.ContainsFunc(row, func(c Cell) bool { return strings.HasPrefix(c.Text, "published") })
}
