module hypercache

go 1.19
