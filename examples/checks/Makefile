# Whole runs against GADGET-4 and against each other. Each target prints what it measures beside
# the limit, and fails past it. See ../README.md.
#
#     make -k
#     make points

OUT ?= out
include ../commands.mk

CHECKS = release filament mesh points cubes accuracy halos real
GADGET = ../../tests/data/gadget4
CHECK = @$(PYTHON) check.py
power = $(1:%=$(OUT)/power/%.txt)

.PHONY: all clean oblique $(CHECKS)
all: $(CHECKS)

clean:
	rm -rf $(OUT)/{flags,ic,run,power,halos,zoom}

# The paper's central claim: release mends the pure sheet's spectrum.
release: $(call power,nbody-128 alignment-32 halo-32 sheet-32)
	$(CHECK) power $(call power,alignment-32) $< 16 0.03
	$(CHECK) power $(call power,halo-32) $< 16 0.03
	$(CHECK) excess $(call power,sheet-32) $< 16 0.15

# A straight filament stays straight, where point masses break it up.
filament: $(OUT)/run/cubes-waves.hdf5 $(OUT)/run/points-waves.hdf5
	$(CHECK) filament $^ 0.01

# The same, oblique to the lattices. It misses its limit (docs/limits.md), so it is no part of `all`.
oblique: $(OUT)/run/divided-oblique.hdf5 $(OUT)/run/points-oblique.hdf5
	$(CHECK) filament $^ 0.01 --along 1 -1 0

mesh: $(call power,mesh-monofonic) $(GADGET)/monofonic_power.txt
	$(CHECK) power $^ 4 0.03

points: $(call power,points-cold) $(GADGET)/cold_power.txt
	$(CHECK) power $^ 32 0.03

cubes: $(call power,cubes-monofonic) $(GADGET)/monofonic_power.txt
	$(CHECK) power $^ 24 0.04

accuracy: $(call power,halved-monofonic cubes-monofonic)
	$(CHECK) power $^ 24 0.02

halos: $(OUT)/halos/cubes-monofonic.txt $(GADGET)/monofonic_halos.txt
	$(CHECK) largest $^ 3 0.03
	$(CHECK) fragments $^ 0.5

# Real means converged: the tracks of a warm zoom, at two resolutions.
SEEDS ?= 5
UNTIL ?= 0.5
real: $(foreach seed,$(SEEDS),$(foreach levels,1 2,$(OUT)/zoom/$(seed)-$(levels)-$(UNTIL)_tracks.hdf5))
	@$(PYTHON) real.py $^

$(OUT)/zoom/parent-%.hdf5:
	sheet-ic -n 32 --box 10 --wdm-mass 1keV --seed $* | sheet-run --scheme nbody --force points -o $@

$(OUT)/zoom/%_tracks.hdf5: $(OUT)/zoom/parent-$$(call part,1,$$*).hdf5
	sheet-zoom $< --halo 6 --levels $(call part,2,$*) -o $(OUT)/zoom/$*-ic.hdf5
	$(MPIEXEC) sheet-run $(OUT)/zoom/$*-ic.hdf5 --until $(UNTIL) --track 0.12:$(UNTIL):40 -o $(OUT)/zoom/$*.hdf5


# run/KIND-START is made from START, with the flags RUN.KIND.

RUN.nbody = --force pm --mesh 64 --scheme nbody --gde none
RUN.sheet = --force pm --mesh 64 --scheme sheet
RUN.alignment = --force pm --mesh 64 --release-criterion alignment
RUN.halo = --force pm --mesh 64 --release-criterion halo
RUN.mesh = --force pm --mesh 128
RUN.cubes =
RUN.divided = --sheet-levels 2
RUN.points = --force points --scheme nbody
RUN.halved = $$($(PYTHON) check.py halved $(OUT)/run/cubes-monofonic.hdf5)

IC.waves = -n 16 --box 10 --wave 1,0,0:0.35 --wave 0,1,0:0.5
IC.oblique = -n 16 --box 10 --wave 1,1,0:0.35 --wave 0,0,1:0.5
IC.cold = -n 32 --box 50
start = $(if $(filter monofonic,$1),$(GADGET)/$1_ic,$(OUT)/ic/$1).hdf5

$(OUT)/ic/%.hdf5:
	sheet-ic $(or $(IC.$*),-n $* --box 10 --wdm-mass 250eV) -o $@

$(OUT)/run/%.hdf5: $$(call start,$$(call part,2,$$*)) $$(call flags,$$*,$$(RUN.$$(call part,1,$$*)))
	$(MPIEXEC) sheet-run $< $(RUN.$(call part,1,$*)) -o $@

$(OUT)/run/halved-monofonic.hdf5: $(OUT)/run/cubes-monofonic.hdf5

$(OUT)/power/%.txt: $(OUT)/run/%.hdf5
	@mkdir -p $(@D)
	sheet-power $< --mesh 128 > $@

$(OUT)/halos/%.txt: $(OUT)/run/%.hdf5
	@mkdir -p $(@D)
	sheet-halos $< > $@
