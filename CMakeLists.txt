cmake_minimum_required(VERSION 3.18)
project(hpcdyn LANGUAGES C)

option(HPCDYN_BOUNDS_CHECKS "Check every table index in the kernels" OFF)

install(DIRECTORY jobs/ DESTINATION hpcdyn/examples
        FILES_MATCHING PATTERN "*.toml" PATTERN "*.pdb" PATTERN "*.sh" PATTERN "*.sbatch")

# The folder hpcdyn/kernels/built from an earlier build of the same source saves compiling again.
if(DEFINED ENV{HPCDYN_BUILT_KERNELS})
  install(DIRECTORY "$ENV{HPCDYN_BUILT_KERNELS}/" DESTINATION hpcdyn/kernels/built
          USE_SOURCE_PERMISSIONS)
  return()
endif()

find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)

set(KERNELS ${CMAKE_CURRENT_SOURCE_DIR}/kernels)
file(GLOB_RECURSE CYTHON_PARTS CONFIGURE_DEPENDS ${KERNELS}/*.pxi ${KERNELS}/*.pxd)
file(GLOB_RECURSE HEADERS CONFIGURE_DEPENDS ${KERNELS}/*.h)

set(CHECKED False)
if(HPCDYN_BOUNDS_CHECKS)
  set(CHECKED True)
endif()
set(DIRECTIVES
    language_level=3 cdivision=True infer_types=True wraparound=False auto_pickle=False binding=False
    boundscheck=${CHECKED} initializedcheck=${CHECKED})
list(JOIN DIRECTIVES "," DIRECTIVES)

foreach(source cpu model molecule collective periodic)
  add_custom_command(
    OUTPUT ${source}.c
    COMMAND Python::Interpreter -m cython -X ${DIRECTIVES} -I ${KERNELS} -I ${KERNELS}/core
            -I ${KERNELS}/periodic
            --module-name hpcdyn.kernels.${source} ${KERNELS}/${source}.pyx -o ${source}.c
    DEPENDS ${KERNELS}/${source}.pyx ${CYTHON_PARTS}
    VERBATIM)
  add_custom_target(cythonize_${source} DEPENDS ${source}.c)
endforeach()

# Left to itself, GCC calls the longer inline functions and passes their vectors through memory.
# It also turns short loops into string instructions, which are slow to start.
if(CMAKE_C_COMPILER_ID STREQUAL "GNU")
  set(TUNING --param=max-inline-insns-single=300 -fno-tree-loop-distribute-patterns)
  # The pair loops gain from two iterations interleaved, which changes no result.
  set(PAIR_TUNING -funroll-loops --param=max-unroll-times=2 -fschedule-insns -fsched-pressure)
  # One pair loop serves every water model, so it must be inlined and unrolled for each.
  set(PERIODIC_TUNING --param=max-completely-peeled-insns=500)
endif()

# One generated C file becomes several modules of the same name, each in a folder of its own.
function(add_kernel source folder)
  cmake_parse_arguments(ARG "" "" "FLAGS" ${ARGN})
  string(MAKE_C_IDENTIFIER ${folder}_${source} target)
  # No module links libm, which Python has loaded. Its `pow` would tie a wheel to glibc 2.29.
  if(SKBUILD_SABI_COMPONENT)  # CMake's own USE_SABI needs 3.26
    python_add_library(${target} MODULE ${source}.c)
    target_compile_definitions(${target} PRIVATE Py_LIMITED_API=0x030B0000)
    set_target_properties(${target} PROPERTIES SUFFIX .abi3.so)
  else()
    python_add_library(${target} MODULE WITH_SOABI ${source}.c)
  endif()
  add_dependencies(${target} cythonize_${source})
  set_target_properties(${target} PROPERTIES OUTPUT_NAME ${source}
                                             LIBRARY_OUTPUT_DIRECTORY ${folder})
  target_include_directories(${target} PRIVATE ${KERNELS}/core ${KERNELS}/periodic)
  target_compile_options(${target} PRIVATE -O2 -fpeel-loops -ftree-vectorize -fstrict-aliasing
                                           -fno-math-errno -ffp-contract=fast ${TUNING}
                                           ${ARG_FLAGS})
  install(TARGETS ${target} LIBRARY DESTINATION hpcdyn/kernels/${folder})
endfunction()

# hpcdyn/kernels/__init__.py repeats these flags for the formulas that it compiles at run time.
set(INSTRUCTION_SETS baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  list(APPEND INSTRUCTION_SETS avx2 avx512)
  set(avx2_FLAGS -mavx2 -mfma)
  set(avx512_FLAGS -mavx512f -mavx512dq -mavx512vl -mavx512bw -mfma -mprefer-vector-width=512)
endif()

set(PERIODIC_FLAGS -DPACKS=1 -Wno-psabi "-DCYTHON_INLINE=inline __attribute__((always_inline))"
                   ${PERIODIC_TUNING})

add_kernel(cpu built)
foreach(set ${INSTRUCTION_SETS})
  add_kernel(model built/${set}/double FLAGS ${${set}_FLAGS} -DREAL_BITS=64 -DPACKS=8)
  add_kernel(collective built/${set}/single FLAGS ${${set}_FLAGS} -DREAL_BITS=32 -DPACKS=4)
  add_kernel(molecule built/${set}/single FLAGS ${${set}_FLAGS} -DREAL_BITS=32 -DPACKS=1
             ${PAIR_TUNING})
  add_kernel(molecule built/${set}/double FLAGS ${${set}_FLAGS} -DREAL_BITS=64 -DPACKS=1)
  add_kernel(periodic built/${set}/single FLAGS ${${set}_FLAGS} -DREAL_BITS=32 ${PERIODIC_FLAGS})
endforeach()
add_kernel(periodic built/baseline/double FLAGS -DREAL_BITS=64 ${PERIODIC_FLAGS})

install(FILES ${HEADERS} DESTINATION hpcdyn/kernels/built/include)
