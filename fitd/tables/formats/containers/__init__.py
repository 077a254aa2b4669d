"""Binary files that hold arrays or sheets."""

from fitd.tables.formats.containers import fits, hdf5, matlab, numpy_files, tdms, tiff, workbooks

# MAT comes before HDF5, which its newer generation is stored as.
FORMATS = (*numpy_files.FORMATS, matlab.MAT, hdf5.HDF5, tiff.TIFF, fits.FITS, tdms.TDMS, *workbooks.FORMATS)
