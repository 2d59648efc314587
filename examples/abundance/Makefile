# The halo mass function of one universe: cold, warm as N-body, and warm with the sheet.
# N-body's warm curve turns up at small masses, where filaments break into false haloes.
#     make -j 2 THREADS=1, or for smaller errors make SEEDS='1 2 3 4'

SIZE ?= laptop
OUT ?= $(SIZE)
SEEDS ?= 1
MASS ?= 250eV
BINS ?= 2
DPI ?= 300
include ../commands.mk

# N.nbody is twice N.sheet, so that both warm runs end with the same particles.
ifeq ($(SIZE),laptop)
    BOX ?= 10
    N.cold ?= 48
    N.nbody ?= 64
    N.sheet ?= 32
    FORCE ?= --force points
else ifeq ($(SIZE),tiny)
    BOX ?= 5
    N.cold ?= 16
    N.nbody ?= 16
    N.sheet ?= 8
    FORCE ?= --force pm --mesh 32 --steps 24
    RUN.sheet ?= $(FORCE)
else
    $(error SIZE is laptop or tiny, not $(SIZE))
endif

RUNS = cold nbody sheet
RUN.cold = --scheme nbody --gde none $(FORCE)
RUN.nbody = $(RUN.cold)
COUNT.nbody = --all
threads = $(THREADS:%=--threads %)
ic = -n $(N.$1) --box $(BOX) $(if $(filter cold,$1),-q,--wdm-mass $(MASS))

.PHONY: all
all: $(OUT)/mass-function.png $(RUNS:%=$(OUT)/%.txt)

# A box is named for its run and its seed, such as sheet-1.
$(OUT)/ic/%.hdf5: $$(call flags,ic-$$*,$$(call ic,$$(call part,1,$$*)))
	sheet-ic $(call ic,$(call part,1,$*)) --seed $(call part,2,$*) $(threads) -o $@

$(OUT)/final/%.hdf5: $(OUT)/ic/%.hdf5 $$(call flags,run-$$*,$$(RUN.$$(call part,1,$$*)))
	$(MPIEXEC) sheet-run $< $(RUN.$(call part,1,$*)) $(threads) -o $@

$(OUT)/subhalos/%.hdf5: $(OUT)/final/%.hdf5
	sheet-subhalos $< --all $(threads) -o $@

boxes = $(SEEDS:%=$(OUT)/subhalos/$1-%.hdf5) $(call flags,count,$(SEEDS) bins $(BINS))
COUNT = sheet-abundance $(filter %.hdf5,$^) --bins $(BINS) $(COUNT.$*)

$(RUNS:%=$(OUT)/%.hdf5): $(OUT)/%.hdf5: $$(call boxes,$$*)
	$(COUNT) -o $@

$(RUNS:%=$(OUT)/%.txt): $(OUT)/%.txt: $$(call boxes,$$*)
	$(COUNT) -q > $@

$(OUT)/mass-function.png: $(RUNS:%=$(OUT)/%.hdf5)
	sheet-plot $^ --label cold --label 'warm, N-body' --label 'warm, sheet + release' \
	    --size 4.5 --dpi $(DPI) -o $@
