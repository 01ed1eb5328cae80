package directory

import (
	"bytes"
	"cmp"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	textunicode "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// MaxRosterSize bounds a CSV file.
const MaxRosterSize = 5 << 20

// ReadRoster reads a CSV file as spreadsheets save it. A row that is wrong has an Error.
func ReadRoster(file []byte) ([]Enrolment, error) {
	text, err := decode(file)
	if err != nil {
		return nil, err
	}
	for _, separator := range ",;\t|" {
		reader := csv.NewReader(strings.NewReader(text))
		reader.Comma, reader.FieldsPerRecord, reader.TrimLeadingSpace = separator, -1, separator != '\t'
		header := findHeader(reader)
		for i, name := range header {
			if slices.Contains([]string{"email", "workspace", "name", "role"}, name) && slices.Index(header, name) < i {
				return nil, invalid("Keep one column for the " + name + ": the file has two")
			}
		}
		if header != nil {
			return readRows(reader, header)
		}
	}
	return nil, invalid("Start the file with a row that names the columns email and workspace_slug, and perhaps name and role")
}

// findHeader passes over what stands above the table, such as a title or Excel's "sep=;".
func findHeader(reader *csv.Reader) []string {
	const mostAbove = 20
	plain := strings.NewReplacer(" ", "", "_", "", "-", "", "slug", "", "address", "")
	for range mostAbove + 1 {
		header, err := nextRow(reader)
		for i, name := range header {
			header[i] = plain.Replace(strings.ToLower(name))
		}
		if err == nil && slices.Contains(header, "email") && slices.Contains(header, "workspace") {
			return header
		}
	}
	return nil
}

// notWestern finds what Windows-1252 makes of another script, or of UTF-8 with a broken byte.
var notWestern = regexp.MustCompile(`[[:^ascii:]]{4}|[ÂÃÄÅ][^[:ascii:]À-ÿ]|â€|\x{FFFD}`)

func decode(file []byte) (string, error) {
	fallback, guessed := textunicode.UTF8.NewDecoder(), false
	switch firstZero := bytes.IndexByte(file, 0); {
	case firstZero == 1:
		fallback = textunicode.UTF16(textunicode.LittleEndian, textunicode.IgnoreBOM).NewDecoder()
	case !utf8.Valid(file):
		fallback, guessed = charmap.Windows1252.NewDecoder(), firstZero < 0 // what Excel calls CSV, unless it is marked as UTF-16
	}
	decoded, _, _ := transform.Bytes(textunicode.BOMOverride(fallback), file) // decoders replace what they cannot read
	text := strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(decoded))
	if guessed {
		if at := notWestern.FindStringIndex(text); at != nil {
			return "", invalid(fmt.Sprintf("Save the file as CSV UTF-8: by line %d it is neither that nor Windows-1252", 1+strings.Count(text[:at[0]], "\n")))
		}
	}
	return text, nil
}

// nextRow passes over blank rows, and trims each cell.
func nextRow(reader *csv.Reader) ([]string, error) {
	for {
		row, err := reader.Read()
		for i := range row {
			row[i] = strings.TrimFunc(row[i], func(r rune) bool { return r == 0 || unicode.IsSpace(r) })
		}
		if err != nil || strings.Join(row, "") != "" {
			return row, err
		}
	}
}

func readRows(reader *csv.Reader, header []string) ([]Enrolment, error) {
	const maxRows = 200_000
	for rows := []Enrolment{}; len(rows) <= maxRows; {
		cells, err := nextRow(reader)
		if errors.Is(err, io.EOF) {
			markContradictions(rows)
			return rows, nil
		}
		if err != nil {
			return nil, invalid("Correct the CSV file: " + err.Error())
		}
		cell := func(name string) string {
			if i := slices.Index(header, name); i >= 0 && i < len(cells) {
				return cells[i]
			}
			return ""
		}
		row := Enrolment{Name: NameOf(cell("name"))}
		row.Line, _ = reader.FieldPos(0)
		err = cmp.Or(
			inColumn("email", row.Email.UnmarshalText([]byte(cell("email")))),
			inColumn("workspace_slug", row.Workspace.UnmarshalText([]byte(strings.ToLower(cell("workspace"))))),
			inColumn("role", row.Role.UnmarshalText([]byte(cmp.Or(strings.ToLower(cell("role")), string(Viewer))))))
		if len(cells) > len(header) && strings.Join(cells[len(header):], "") != "" {
			err = errors.New("the row has more cells than there are columns")
		}
		if err != nil {
			row.Error = new(err.Error())
		}
		rows = append(rows, row)
	}
	return nil, invalid(fmt.Sprintf("Split the file: it may have %d rows", maxRows))
}

// markContradictions gives an Error to each row that names another role than an earlier one for the same member.
func markContradictions(rows []Enrolment) {
	first := map[[2]string]*Enrolment{}
	for i := range rows {
		row := &rows[i]
		member := [2]string{string(row.Email), string(row.Workspace)}
		switch earlier := first[member]; {
		case row.Error != nil:
		case earlier == nil:
			first[member] = row
		case earlier.Role != row.Role:
			row.Error = new(fmt.Sprintf("role: line %d has made this member %s", earlier.Line, earlier.Role))
		}
	}
}

func inColumn(name string, err error) error {
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}
