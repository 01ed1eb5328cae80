// Dist builds what a release holds, into dist/. `make dist` and `make image` run it.
//
// That is an archive and a bill of materials for each platform, an OCI image of the Linux
// platforms, the Helm chart, and their checksums. The same commit and the same Go give the same bytes.
package main

import (
	"crypto/sha256"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
)

func main() {
	out := flag.String("o", "dist", "the `directory` to write to")
	only := flag.String("only", "", "write only the `image`, or only its files for one platform (root)")
	flag.Parse()
	write, known := map[string]func(release) error{"": release.writeAll, "image": release.writeImage, "root": release.writeRoot}[*only]
	if !known || flag.NArg() < 2 {
		fmt.Fprintln(os.Stderr, "usage: dist [-o DIRECTORY] [-only image|root] VERSION OS/ARCH...")
		os.Exit(2)
	}
	r := release{out: *out, version: flag.Arg(0)}
	err := r.build(flag.Args()[1:])
	if err == nil {
		err = write(r)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

type release struct {
	out, version string
	binaries     []binary
}

func (r *release) build(platforms []string) error {
	for _, platform := range platforms {
		built, err := buildBinary(r.version, platform)
		if err != nil {
			return fmt.Errorf("%s: %w", platform, err)
		}
		r.binaries = append(r.binaries, built)
	}
	return nil
}

func (r release) linuxBinaries() []binary {
	return slices.DeleteFunc(slices.Clone(r.binaries), func(b binary) bool { return b.system != "linux" })
}

func (r release) writeAll() error {
	manual, err := readFiles("README.md", "docs", "telemetry")
	if err != nil {
		return err
	}
	chart, err := packChart(r.version)
	if err != nil {
		return err
	}
	files := []entry{chart}
	for _, b := range r.binaries {
		name := fmt.Sprintf("sentinel_%s_%s_%s", r.version, b.system, b.arch)
		program, suffix, pack := "sentinel", ".tar.gz", packTarGzip
		if b.system == "windows" {
			program, suffix, pack = "sentinel.exe", ".zip", packZip
		}
		archive, err := pack(slices.Concat([]entry{{name: program, mode: 0o755, content: b.content}}, b.notices(""), manual))
		if err != nil {
			return err
		}
		files = append(files, file(name+suffix, archive), file(name+"_"+sbomFile, b.sbom))
	}
	if linux := r.linuxBinaries(); len(linux) > 0 {
		image, err := packImage(r.version, linux)
		if err != nil {
			return err
		}
		files = append(files, image)
	}
	var checksums []byte
	for _, f := range files {
		checksums = fmt.Appendf(checksums, "%x  %s\n", sha256.Sum256(f.content), f.name)
	}
	return r.publish(append(files, file("checksums.txt", checksums))...)
}

func (r release) writeImage() error {
	linux := r.linuxBinaries()
	if len(linux) == 0 {
		return errors.New("an image needs a Linux platform")
	}
	image, err := packImage(r.version, linux)
	if err != nil {
		return err
	}
	return r.publish(image)
}

// writeRoot is for the Dockerfile, which then sets the data directory's owner.
func (r release) writeRoot() error {
	if len(r.binaries) != 1 || len(r.linuxBinaries()) != 1 {
		return errors.New("a root is for one Linux platform")
	}
	return r.publish(imageFiles(r.binaries[0])...)
}

func (r release) publish(files ...entry) error {
	if err := os.MkdirAll(r.out, 0o755); err != nil { //nolint:gosec // it is for everyone
		return err
	}
	for _, f := range files {
		path := filepath.Join(r.out, f.name)
		if err := f.writeTo(path); err != nil {
			return err
		}
		fmt.Println(path)
	}
	return nil
}
