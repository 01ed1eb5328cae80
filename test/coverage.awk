# Reports a Go coverage profile by package, and fails if the files that match
# the pattern `registry` have no more than `least` percent of their statements run.

NR > 1 { # a block is listed once for each program that holds it
	size[$1] = $2
	if ($3 > 0) run[$1] = 1
}

function add(group, block) {
	statements[group] += size[block]
	if (block in run) covered[group] += size[block]
}

function percent(group) { return statements[group] ? 100 * covered[group] / statements[group] : 0 }

function report(group) { return sprintf("%-32s %5.1f%% of %d", group, percent(group), statements[group]) }

END {
	for (block in size) {
		file = substr(block, length(module) + 2)
		sub(/:.*/, "", file)
		if (file ~ /^test\//) continue
		folder = file
		sub(/\/[^\/]*$/, "", folder)
		folders[folder] = 1
		add(folder, block)
		add("all", block)
		if (file ~ registry) add("the registry", block)
	}
	for (folder in folders) print report(folder) | "sort"
	close("sort")
	print report("all")
	print report("the registry")
	if (percent("the registry") <= least) {
		print "the registry's coverage must be above " least "%"
		exit 1
	}
}
