# Obtains a source package with pip, which follows the user's own index settings.

set(RANKTWO_DOWNLOAD_DIR "$ENV{RANKTWO_DOWNLOAD_DIR}" CACHE PATH
    "Where source archives are kept; put them there to build offline")

# Sets `result` to the folder `inside` the archive, after checking the archive's hash.
function(ranktwo_obtain result package version sha256 inside)
  set(stem "${package}-${version}")
  set(unpacked "${CMAKE_BINARY_DIR}/extern")
  set(${result} "${unpacked}/${stem}/${inside}" PARENT_SCOPE)
  if(EXISTS "${unpacked}/${stem}.done")
    return()
  endif()

  set(downloads "${unpacked}")
  if(RANKTWO_DOWNLOAD_DIR)
    set(downloads "${RANKTWO_DOWNLOAD_DIR}")
  endif()
  set(archive "${downloads}/${stem}.tar.gz")
  if(NOT EXISTS "${archive}")
    find_package(Python REQUIRED COMPONENTS Interpreter)
    message(STATUS "Downloading the source package ${package} ${version}")
    # pip runs a package's build script to read its metadata, so have it check the hash first.
    file(WRITE "${unpacked}/${stem}.txt" "${package}==${version} --hash=sha256:${sha256}\n")
    # An outer pip's own settings must not leak into this one. We take only C and C++ from the
    # package, so the versions of Python that it supports do not matter.
    execute_process(
      COMMAND "${CMAKE_COMMAND}" -E env --unset=PIP_BUILD_TRACKER
              "${Python_EXECUTABLE}" -m pip download --no-deps --no-binary "${package}"
              --ignore-requires-python --dest "${downloads}"
              --requirement "${unpacked}/${stem}.txt"
      RESULT_VARIABLE failed OUTPUT_VARIABLE log ERROR_VARIABLE log)
    if(failed OR NOT EXISTS "${archive}")
      message(FATAL_ERROR "pip could not download ${package} ${version}. To build offline, put "
                          "${stem}.tar.gz in a folder and name it in RANKTWO_DOWNLOAD_DIR.\n${log}")
    endif()
  endif()

  file(SHA256 "${archive}" found)
  if(NOT found STREQUAL sha256)
    message(FATAL_ERROR "${archive} has SHA-256 ${found}, not ${sha256}. Delete it and try again.")
  endif()
  file(ARCHIVE_EXTRACT INPUT "${archive}" DESTINATION "${unpacked}" PATTERNS "${stem}/${inside}")
  file(TOUCH "${unpacked}/${stem}.done")
endfunction()
